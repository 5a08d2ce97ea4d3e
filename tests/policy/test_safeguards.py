"""Harm, probes, Hedge and the bounds on every weight."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qgars_agent.policy.ranking.window import rank_by_sort
from qgars_agent.policy.reasons import Why
from qgars_agent.policy.tree.model import IDLE
from tests.policy.model import TICK, Node, Pod, job, never_lowered, service, unknown

WAITING, HOGGING = {"counters": (0.3, 0.25)}, {"counters": (1.6, 0.3)}


def test_a_restart_while_lowered_spares_the_pod_twice_as_long_each_time():
    batch = job(**HOGGING)
    node = Node(service(**WAITING), batch, epoch=0.5)
    for seconds in (300, 600):
        assert node.run(5)[1] == IDLE
        batch.restarts += 1
        assert node.run(0.5)[1] == 4
        assert node.last.hurt == ("1",)
        assert node.run(seconds - 2)[1] == 4
        assert node.last.why[1] is Why.HURT
    assert node.harms == 2


@pytest.mark.parametrize("victim", [unknown, service])
def test_a_pod_that_lost_readiness_while_lowered_is_not_lowered_again(victim):
    pod = victim(**HOGGING)
    node = Node(service(**WAITING, weight=4 if victim is service else 1), pod)
    assert node.run(13)[1] < 10
    pod.ready = False
    node.run(3)
    pod.ready = True
    assert node.run(30)[1] == 10
    assert node.harms == 1


def test_trouble_from_before_the_agent_or_at_full_weight_is_not_its_doing():
    web, batch = service(**WAITING), job(restarts=7, **HOGGING)
    node = Node(web, batch)
    node.run(5)
    web.restarts += 1
    assert node.run(5) == [10, IDLE]
    assert node.harms == 0


@pytest.mark.parametrize(("millis", "weight"), [(100, 4), (250, 10), (400, 10), (1000, 20)])
def test_a_pod_with_an_exec_probe_keeps_enough_weight_for_it(millis, weight):
    node = Node(service(**WAITING), job(millis, exec_probe=True, **HOGGING))
    assert node.run(5)[1] == weight


@pytest.mark.parametrize("jobs", [1, 3])
def test_hedge_drops_a_reversed_rank_and_returns_after_the_cure(jobs):
    def ranker(backlog, sizes):
        order = np.array(rank_by_sort(backlog, sizes))
        order[:sizes] = order[:sizes][::direction]
        return order

    direction, services = 1, [service(), service(500), service(100, 0.1)]
    node = Node(*services, *(job(threads=2) for _ in range(jobs)), ranker=ranker)
    node.run(5)
    assert node.policy.trust > 0.99
    direction = -1
    assert node.run(2) == node.kubelet.tolist()
    assert node.policy.trust < 0.05
    direction = 1
    assert node.run(3)[-1] == IDLE
    assert node.policy.trust > 0.9
    assert all(map(never_lowered, services))


def test_gauges_that_keep_changing_sides_move_no_weight():
    pods = [service(1000, counters=(0.9, 0.2)) for _ in range(2)]
    node = Node(*pods, epoch=0.3)
    for turn in range(100):
        pods[0].gauge, pods[1].gauge = (200, 1) if turn % 2 else (1, 200)
        node.run(0.1)
    assert all(min(pod.weights[round(5 / TICK) :]) == 39 for pod in pods)


def test_a_vote_against_light_first_neither_frees_jobs_nor_cancels_a_weight():
    surge = service(100, lambda now: 0.06 if now < 10 else 3, threads=4)
    heavy, second = service(3000, 2.2, threads=4), service(500, 0.02, weight=0.5)
    batch = job(10, threads=4)
    node = Node(heavy, surge, second, batch, cpus=4, spread=1, light_first=True)
    assert node.run(10)[0] < 10
    assert node.run(3) == [118, 4, 10, IDLE]
    assert node.policy.trust < 0.05


def test_hedge_drops_a_weight_that_leaves_its_victim_far_behind():
    victim = service(counters=(0.5, 0.2))
    node = Node(service(weight=1.5, counters=(0.5, 0.05)), victim)
    assert node.run(10) == [10, 7]
    victim.counters = (0.3, 0.9)
    assert node.run(10) == [10, 10]
    assert node.policy.trust < 0.5


def test_the_burstable_group_yields_to_guaranteed_services_only_while_its_jobs_run():
    batch = job(1000, **HOGGING)
    node = Node(service(guaranteed=True, **WAITING), service(**WAITING), batch)
    node.run(5)
    assert node.last.burstable_weight == 10
    batch.counters = (0, 0)
    node.run(0.1)
    # That is enough for its service to get four times its size, against a weight of 10 outside.
    assert node.last.burstable_weight == 15
    assert node.run(90)[2] == IDLE
    assert node.last.burstable_weight > 49 / 1.5


@pytest.mark.parametrize("protection", [{"excluded": True}, {"ready": False}])
def test_a_group_with_a_protected_member_is_not_lowered(protection):
    node = Node(service(guaranteed=True, **WAITING), service(**protection), job(1000, **HOGGING))
    assert node.run(5)[2] == IDLE
    assert node.last.burstable_weight == 49


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_no_rank_takes_a_weight_past_its_bounds(seed):
    rng = np.random.default_rng(seed)
    pods = [
        Pod(
            rng.choice(["service", "batch", "unknown"]),
            int(rng.integers(0, 3000)),
            weight=rng.choice([1, 10 ** rng.uniform(-1, 1)]),
            guaranteed=bool(rng.random() < 0.3),
            excluded=bool(rng.random() < 0.2),
        )
        for _ in range(8)
    ]

    def shuffle(backlog, sizes):
        return np.append(rng.permutation(int(sizes)), np.arange(sizes, len(backlog)))

    node = Node(*pods, ranker=shuffle, hedge="off", busy_after=0.5, window=int(rng.integers(1, 12)))
    top = max((pod.weight for pod in pods if pod.role != "batch" and not pod.excluded), default=1)
    for _ in range(6):
        for pod in pods:
            pod.counters = tuple(rng.random(2) * [3, 1])
        for pod, weight in zip(pods, node.run(0.7), strict=True):
            assert IDLE <= weight <= pod.kubelet
            assert weight == pod.kubelet or not pod.excluded
            if pod.role == "service":
                assert weight >= max(1, 0.79 * pod.kubelet * min(pod.weight / top, 1) - 0.5)
        assert node.last.burstable_weight <= node.last.kubelet_burstable_weight
