"""Pods that work steadily: which are hogs, and which are healthy."""

import numpy as np
import pytest

from qgars_agent.policy.reasons import Why
from qgars_agent.policy.tree.model import IDLE
from tests.policy.model import (
    ENDLESS,
    TICK,
    Node,
    in_turns,
    job,
    lowered_part,
    never_lowered,
    service,
    unknown,
)


def rechecks_of(pod):
    """When each release began, and how long it lasted."""
    lowered = np.array(pod.weights) < pod.kubelet
    changes = np.flatnonzero(np.diff(lowered))[1:] * TICK
    return changes[::2], changes[1::2] - changes[:-1:2]


@pytest.mark.parametrize("settings", [{}, {"gamma": 3}, {"backlog_signal": "pressure"}])
def test_a_service_is_never_lowered_however_hard_it_works(settings):
    overloaded = service(100, ENDLESS, threads=2)
    Node(overloaded, service(), service(), **settings).run(30)
    assert never_lowered(overloaded)


@pytest.mark.parametrize("neighbour", [job, unknown])
@pytest.mark.parametrize(
    "fields",
    [
        {"millis": 750, "load": 1.0, "threads": 2},
        {"millis": 750, "load": lambda now: 0.2 if now < 15 else 1.0, "threads": 2},
        {"millis": 750, "load": 0.85},
        {"millis": 750, "counters": (1.0, 0.02)},
    ],
)
def test_a_server_without_a_port_that_takes_less_than_it_is_offered_is_kept(fields, neighbour):
    server = unknown(**fields)
    Node(server, service(100, 0.1), neighbour(100), neighbour(100)).run(45)
    assert never_lowered(server)


def test_a_server_far_past_a_small_request_is_kept_while_it_leaves_cpu_to_jobs():
    server = unknown(100, 1.0, threads=2)
    Node(server, service(100, 0.1), job(), job()).run(45)
    assert never_lowered(server)


def test_a_steady_worker_on_many_cpus_is_kept_while_some_are_idle():
    worker = unknown(500, 3.7, threads=16)
    Node(worker, service(counters=(0.3, 0.3)), cpus=8).run(30)
    assert never_lowered(worker)


@pytest.mark.parametrize("fields", [{"load": in_turns(6, 1)}, {"throttled": True}])
def test_long_bursts_and_limits_are_no_proof(fields):
    worker = unknown(threads=2, **fields)
    Node(worker, service(), service()).run(45)
    assert never_lowered(worker)


@pytest.mark.parametrize("threads", [1, 2, 8])
def test_a_hog_is_lowered_after_its_proof(threads):
    bursty = [service(load=in_turns(0.5, off, 0.8)) for off in (0.7, 1.1)]
    node = Node(unknown(threads=threads), *bursty, service())
    assert node.run(9)[0] == 10
    assert node.run(5)[0] == IDLE
    assert node.last.why[0] is Why.HUNGRY


def test_a_hog_is_released_for_rechecks_ever_more_rarely():
    hog = unknown(threads=2)
    Node(hog, service(), service()).run(150)
    starts, lengths = rechecks_of(hog)
    assert np.diff(starts) == pytest.approx([31, 91], abs=0.5)
    assert starts[0] == pytest.approx(20.5, abs=1)
    assert lengths == pytest.approx([1] * 3, abs=0.25)


def test_a_pod_that_drains_only_in_a_recheck_is_left_alone_for_a_long_time():
    worker = unknown(threads=2)
    node = Node(worker, service(), service())
    node.run(12)
    # Like a server that cannot catch up while it is lowered.
    worker.load = lambda now: ENDLESS if node.weights[0] < 10 else 0.3
    node.run(12)
    assert node.last.why[0] is Why.DRAINED
    worker.load = ENDLESS
    node.run(90)
    assert lowered_part(worker, since=24) == 0


def test_a_hog_that_turns_into_a_server_is_released_within_a_second():
    worker = unknown(threads=2)
    node = Node(worker, service(), service())
    assert node.run(13)[0] == IDLE
    worker.load = 0.2
    assert node.run(0.9)[0] == 10


def test_a_starved_hog_whose_waiting_is_undercounted_stays_hungry():
    hog = unknown()
    node = Node(hog, service(load=0.6), service(load=0.6))
    node.run(13)
    hog.counters = (0.03, 0.48)
    node.run(2)
    hog.counters = None
    assert node.run(3)[0] == IDLE


def test_without_pressure_files_nothing_is_proven():
    hog = unknown(threads=2)
    Node(hog, service(), pressure=False).run(20)
    assert never_lowered(hog)


def test_light_pods_that_fill_a_node_between_them_are_not_hungry():
    workers = [unknown(100, counters=(0.15, 0.2)) for _ in range(12)]
    node = Node(*workers, service(counters=(0.2, 0.2)))
    node.run(30)
    assert all(map(never_lowered, workers))
