"""SLA weights and gauges: under contention a pod's claim is its request times its weight."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qgars_agent.policy.tree.model import IDLE
from tests.policy.model import Node, job, never_lowered, service

WAITING = {"counters": (0.145, 0.16)}


def mixed_services(rng):
    count = rng.integers(2, 24)
    return [
        service(int(millis), counters=(millis / 1000, rng.uniform(0.2, 0.4)))
        for millis in 10 ** rng.uniform(2, 3.6, count)
    ]


@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_a_claim_is_the_request_times_the_weight(seed):
    rng = np.random.default_rng(seed)
    pods = mixed_services(rng)
    for pod in pods:
        pod.weight = rng.choice([1, 1.1, 10 ** rng.uniform(-1, 1)])
    node = Node(*pods, cpus=32)
    weights = node.run(4)
    claims = np.array([pod.millis * pod.weight for pod in pods])
    assert node.last.allocation.prior == pytest.approx(claims / claims.sum())
    top = max(pod.weight for pod in pods)
    for pod, weight in zip(pods, weights, strict=True):
        assert weight == pytest.approx(max(pod.kubelet * pod.weight / top, 1), rel=0.06, abs=0.51)


@pytest.mark.parametrize(("weight", "large"), [(1, 39), (1.01, 39), (1.1, 35), (2, 20), (4, 10)])
def test_the_weight_is_continuous_at_one(weight, large):
    node = Node(service(1000, **WAITING), service(100, weight=weight, **WAITING))
    assert node.run(5) == [pytest.approx(large, abs=1), 4]


def test_a_weight_is_in_place_before_its_pods_burst():
    favoured = service(weight=4, **WAITING)
    node = Node(favoured, service(1000, **WAITING), service(1000, **WAITING))
    node.run(5)
    favoured.counters = (0, 0)
    assert node.run(20) == [10, 10, 10]


def test_a_weight_on_an_idle_pod_takes_effect_too():
    node = Node(service(weight=4, load=0), service(1000, **WAITING), service(1000, **WAITING))
    assert node.run(10) == [10, 10, 10]


def test_a_guaranteed_pods_weight_holds_against_the_burstable_group():
    node = Node(service(weight=4, guaranteed=True, **WAITING), service(1000, **WAITING))
    node.run(5)
    assert node.last.burstable_weight == 10


@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_a_longer_queue_never_means_a_smaller_share(seed):
    def share_with(depth):
        rng = np.random.default_rng(seed)
        pods = mixed_services(rng)
        for pod in pods:
            pod.gauge, pod.weight = rng.choice([0, 5, 50, np.nan]), rng.choice([1, 1, 3])
        pods[0].gauge = depth
        node = Node(*pods, cpus=32, epoch=0.2)
        weight = node.run(4)[0]
        return node.last.allocation.prior[0], weight

    priors, weights = np.array([share_with(depth) for depth in (0, 4, 20, 500)]).T
    assert (np.diff(priors) >= -1e-12).all()
    # A weight may rest anywhere within its deadband.
    assert (weights[1:] >= 0.75 * weights[:-1]).all()


def test_a_large_pod_with_the_longest_queue_keeps_its_weight():
    large, small = service(1000, gauge=20, **WAITING), service(100, gauge=5, **WAITING)
    assert Node(large, small).run(5) == [39, 2]


def test_a_gauge_lowers_no_pod_without_one_and_idles_nobody():
    plain = service(**WAITING)
    pods = service(gauge=10**6, **WAITING), service(100, gauge=0, **WAITING), plain
    assert Node(*pods, job(**WAITING)).run(5) == [10, 1, 10, IDLE]
    assert never_lowered(plain)


def test_a_long_queue_on_a_pod_that_is_not_running_is_not_believed():
    node = Node(service(gauge=1, **WAITING), service(gauge=500, counters=(0.02, 0.02)))
    assert node.run(5) == [10, 10]
    assert node.last.gauged.tolist() == [True, False]
