"""Weights in their place in the QoS tree, on small nodes and large ones."""

import numpy as np
import pytest

from qgars_agent.policy.tree.model import IDLE, share_out
from tests.policy.model import (
    ENDLESS,
    TICK,
    Node,
    changes,
    cores_since,
    job,
    never_lowered,
    service,
)
from tests.policy.scheduler import split


@pytest.mark.parametrize("seed", range(20))
def test_the_model_shares_cpu_as_the_scheduler_does(seed):
    rng = np.random.default_rng(seed)
    count, cpus = rng.integers(1, 30), rng.uniform(1, 40)
    weights, demand = rng.integers(1, 500, (3, count)).astype(float), rng.exponential(2, count)
    for row, cores in zip(weights, share_out(weights, demand, cpus), strict=True):
        assert cores == pytest.approx(split(cpus, row, demand))


def test_a_best_effort_service_is_helped_by_lowering_the_jobs_group():
    node = Node(service(0, 0.4), job(500, threads=2), spread=1)
    node.run(20)
    assert np.mean(node.pods[0].cores[-500:]) > 2 * np.mean(node.pods[0].offered[-500:])
    assert cores_since(node.pods[1], 10) >= 0.5


def group_weight(cpus, *best_effort, job_millis=500):
    """Of a group of services and a Job, beside a Guaranteed service."""
    outside = service(100, 0.05, guaranteed=True), *best_effort
    members = [service(400, 0.3, threads=2) for _ in range(cpus)]
    node = Node(job(job_millis * cpus, threads=cpus), *members, *outside, cpus=cpus, spread=1)
    node.run(12)
    assert all(cores_since(pod, 5) >= 0.25 for pod in members)
    return node.group


@pytest.mark.parametrize("cpus", [16, 64])
def test_the_group_falls_twice_as_far_for_a_best_effort_service(cpus):
    halved = group_weight(cpus, service(0, 0.05))
    assert halved / group_weight(cpus) == pytest.approx(0.5, abs=0.1)


def test_it_falls_no_further_for_a_best_effort_job_or_where_jobs_gave_up_little():
    assert group_weight(16, service(0, 0.05), job(0)) >= 0.9 * group_weight(16)
    small = group_weight(16, job_millis=2)
    assert group_weight(16, service(0, 0.05), job_millis=2) >= 0.9 * small


def test_an_unready_member_is_named_as_the_reason_that_help_is_withheld():
    node = Node(service(0, 0.4), job(500, threads=2), service(100, 0, ready=False), spread=1)
    node.run(10)
    assert node.group == node.kubelet_group
    assert node.last.in_the_way.tolist() == [2, -1, -1]


def test_a_sleeping_job_does_not_take_its_group_down():
    outside = service(800, ENDLESS, threads=2, guaranteed=True)
    node = Node(service(100, ENDLESS, threads=2), job(1000, 0), outside, spread=1)
    node.run(20)
    assert node.group == node.kubelet_group


@pytest.mark.parametrize("fields", [{"critical": True}, {"excluded": True}, {"ready": False}])
def test_a_job_yields_to_a_pod_that_is_never_lowered(fields):
    assert Node(service(100, 0.3, **fields), job(500, threads=2)).run(5) == [4, IDLE]


def test_jobs_keep_their_proportions_beside_a_log_shipper():
    jobs = [job(millis, threads=8) for millis in (6000, 500, 500, 500)]
    node = Node(service(100, 0.02), *jobs, cpus=8, spread=1)
    node.run(40)
    for pod in jobs:
        assert cores_since(pod, 10) >= 0.9 * np.mean(pod.offered)
        assert changes(pod) / node.now < 0.5


def test_no_sla_weight_puts_a_service_below_a_job():
    outranked, batch = service(250, 0.3), job(250, threads=2)
    Node(service(250, 0.3, weight=1000), outranked, batch).run(20)
    assert (np.array(outranked.weights) >= np.array(batch.weights)).all()


@pytest.mark.parametrize("pressure", [True, False])
@pytest.mark.parametrize(("cpus", "threads"), [(8, 1), (8, 4), (64, 1), (192, 32)])
def test_a_lowered_job_gets_its_request_however_thinly_its_wait_is_spread(cpus, threads, pressure):
    batch = job(1000 * threads, threads=threads)
    greedy = service(1000 * (cpus - threads), ENDLESS, threads=cpus)
    Node(greedy, batch, cpus=cpus, spread=16, pressure=pressure).run(30)
    window = round(10 / TICK)
    assert not never_lowered(batch)
    assert np.convolve(batch.cores, np.ones(window) / window, "valid").min() >= 0.9 * threads


def test_a_large_node_that_hides_a_small_services_wait_is_still_contended():
    small, large = service(100, counters=(0.02, 0.0)), job(60_000, counters=(63.9, 0.02))
    assert Node(small, large, cpus=64).run(5) == [4, IDLE]
