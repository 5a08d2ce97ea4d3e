"""Pods whose spec says batch."""

import numpy as np
import pytest

from qgars_agent.policy.pace import Pace, epoch_seconds
from qgars_agent.policy.reasons import Why
from qgars_agent.policy.settings import PolicySettings
from qgars_agent.policy.tree.model import IDLE
from tests.policy.model import ENDLESS, TICK, Node, in_turns, job, lowered_part, service


def test_a_job_yields_within_two_seconds():
    node = Node(service(), service(), job(threads=2))
    assert node.run(2) == [10, 10, IDLE]
    assert node.last.why == (Why.SERVICE, Why.SERVICE, Why.BATCH)


@pytest.mark.parametrize(("on", "off"), [(1, 0.3), (4, 4), (3, 20)])
def test_a_job_that_pauses_stays_lowered(on, off):
    batch = job(load=in_turns(on, off), threads=2)
    Node(service(), service(), batch).run(50)
    assert lowered_part(batch, since=3) == 1


def test_a_job_that_starts_during_contention_is_lowered_in_its_first_epoch():
    late = job(load=0, excluded=True)
    node = Node(service(), job(threads=2), late)
    node.run(5)
    late.excluded, late.load = False, ENDLESS
    assert node.run(0.1)[2] == IDLE


def test_a_small_job_on_a_large_node_yields_as_soon():
    services = [service(4000, counters=(3.9, 0.1)) for _ in range(15)]
    assert Node(*services, job(counters=(5, 0.2)), cpus=64).run(2)[-1] == IDLE


def test_an_unready_job_yields_and_is_not_counted_as_hurt():
    batch = job(threads=2)
    node = Node(service(), batch)
    node.run(3)
    batch.ready = False
    assert node.run(3) == [10, IDLE]
    assert node.harms == 0


def test_weights_go_back_after_a_long_calm():
    batch = job(threads=2)
    node = Node(service(), batch)
    node.run(5)
    batch.load = 0
    assert node.run(25) == [10, IDLE]
    assert node.run(10) == [10, 4]
    assert not node.last.contended


def test_jobs_alone_are_left_as_they_are():
    node = Node(job(250, threads=2), job(500, threads=2), service(load=0))
    assert node.run(10) == [10, 20, 10]
    assert node.last.why[0] is Why.NOBODY_WAITS


def test_a_jobs_sla_weight_lowers_no_service_and_does_not_keep_it_from_yielding():
    assert Node(service(), service(), job(threads=2, weight=10)).run(5) == [10, 10, IDLE]
    assert Node(service(load=0), job(threads=2, weight=10), job(1000)).run(5)[0] == 10


@pytest.mark.parametrize("cause", ["throttled", "pinned"])
def test_waiting_that_no_weight_can_shorten_lowers_nobody(cause):
    node = Node(service(counters=(1, 0.5), **{cause: True}), job(counters=(1, 0)), cpus=8)
    assert node.run(10) == [10, 4]
    assert not node.last.contended


def test_without_cpu_idle_the_lowest_step_is_one():
    assert Node(service(), job(500, threads=2), cpu_idle=False).run(3) == [10, 1]


def test_without_pressure_files_jobs_yield_and_services_never_do():
    pods = service(), service(weight=4), job(threads=2)
    assert Node(*pods, pressure=False).run(5) == [10, 10, IDLE]


def test_the_pace_follows_what_can_change():
    batch = job(load=0, threads=2)
    node, paces = Node(service(), batch), []
    for batch.load in (0, ENDLESS):
        node.run(5)
        paces.append(epoch_seconds(PolicySettings(), node.last.pace))
    batch.counters = (0, 1)
    while not node.last.owed.any():
        starved_pace = epoch_seconds(PolicySettings(), node.last.pace)
        node.run(0.1)
    assert [*paces, starved_pace] == [0.5, 0.2, 0.1]


@pytest.mark.parametrize(
    ("settings", "seconds"),
    [({"epoch": 0.3}, [0.3, 0.3, 0.5]), ({"adaptive_epoch": False}, [0.1] * 3)],
)
def test_a_slower_pace_is_bounded_and_can_be_switched_off(settings, seconds):
    assert [epoch_seconds(PolicySettings(**settings), pace) for pace in Pace] == seconds


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("victim", [job, service])
def test_a_lowered_pod_gets_its_floor_in_every_ten_seconds(seed, victim):
    """Against rivals of the highest SLA weight that come and go, some claiming huge queues."""
    rng = np.random.default_rng(seed)
    pod = victim(int(rng.integers(100, 900)), ENDLESS, weight=0.1)
    rivals = [
        service(
            int(rng.integers(100, 250)),
            in_turns(*rng.uniform(0.3, 6, 2)),
            weight=10,
            gauge=rng.choice([1e5, np.nan]),
        )
        for _ in range(4)
    ]
    Node(pod, *rivals, seed=seed).run(30)
    window = np.ones(round(10 / TICK))
    owed = np.minimum(pod.millis / 1000, pod.offered)
    assert lowered_part(pod) > 0.2
    assert (
        np.convolve(pod.cores, window, "valid") >= 0.9 * np.convolve(owed, window, "valid")
    ).all()


@pytest.mark.parametrize("millis", [900, 1000, 1500])
def test_a_job_that_needs_a_whole_cpu_keeps_time_in_hand_for_the_kernel_to_clear_one(millis):
    """This model hands a raised thread its CPU at once. A real kernel can lose it 0.4 s more."""
    batch = job(millis, ENDLESS)
    Node(service(3000, ENDLESS, threads=12), batch, cpus=8).run(30)
    seconds = np.array(batch.cores) * TICK / min(millis / 1000, 1)
    assert min(batch.cores) < 0.5
    assert np.convolve(seconds, np.ones(round(10 / TICK)), "valid").min() >= 9 + 0.4


def shortfall(pod):
    """The most that it fell behind its request in any 10 s, in seconds' worth of that request."""
    request = pod.millis / 1000
    behind = np.minimum(request, pod.offered) - pod.cores
    return np.convolve(behind, np.full(round(10 / TICK), TICK), "valid").max() / request


@pytest.mark.parametrize("pause", [0.3, 1])
def test_a_job_that_pauses_is_owed_its_request_for_the_time_that_it_works(pause):
    resume_at, next_pause = 0, 1

    def works_a_second_then_pauses(now):
        nonlocal resume_at, next_pause
        if sum(batch.cores) * TICK >= next_pause:
            resume_at, next_pause = now + pause, next_pause + 1
        return ENDLESS if now >= resume_at else 0

    batch = job(250, works_a_second_then_pauses)
    Node(batch, service(400, ENDLESS), service(400, ENDLESS)).run(40)
    assert lowered_part(batch) > 0.2
    assert shortfall(batch) <= 1


def test_a_quiet_spell_is_no_credit_against_a_services_request():
    behind = service(800, lambda now: 0.05 if now < 15 else ENDLESS)
    Node(behind, *(service(300, ENDLESS, weight=10) for _ in range(2))).run(30)
    assert lowered_part(behind) > 0.2
    assert shortfall(behind) <= 1


def test_throttling_that_is_reported_an_epoch_late_is_no_contention():
    limited = service(counters=(0.1, 0.9))
    node = Node(limited, job(counters=(1, 0)), cpus=8)
    node.run(0.6)
    limited.throttled = True
    assert node.run(3) == [10, 4]


@pytest.mark.parametrize(("service_millis", "held"), [(400, 2.5), (875, 0.4)])
def test_unrequested_cpu_lets_a_job_sit_out_a_longer_burst(service_millis, held):
    batch = job(250)
    rivals = [service(service_millis, lambda now: 0.3 if now < 12 else ENDLESS) for _ in range(2)]
    Node(batch, *rivals).run(35)
    raised = np.argmax(np.array(batch.weights[round(12 / TICK) :]) > IDLE) * TICK
    assert held <= raised <= held + 1.2
    assert np.convolve(batch.cores, np.full(round(10 / TICK), TICK), "valid").min() >= 9 * 0.25
