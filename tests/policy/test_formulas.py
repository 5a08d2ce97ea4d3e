"""Each formula against values worked out by hand, or by a search that shares no code with it."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qgars_agent.kube.kubelet_weight import kubelet_weight
from qgars_agent.policy.ranking.hedge import Hedge
from qgars_agent.policy.ranking.shares import Allocation
from qgars_agent.policy.ranking.window import select_window
from qgars_agent.policy.settings import PolicySettings
from qgars_agent.policy.tree.model import IDLE
from qgars_agent.policy.tree.weights import lowering_factors, pod_weights


def test_window_breaks_ties_by_arrival_and_skips_absent_pods():
    present = np.array([True, True, False, True, True])
    window, size = select_window(np.array([1.0, 5, 9, 5, 1]), present, 3, 0)
    assert (window.tolist(), size) == ([1, 3, 0], 3)


def test_hedge_starts_even_and_follows_the_papers_update():
    hedge = Hedge(PolicySettings(eta=2, hedge="plain"))
    assert hedge.trust == 0.5
    hedge.update(np.array(0.2), np.array(0.7))
    assert hedge.trust == pytest.approx(math.exp(-0.4) / (math.exp(-0.4) + math.exp(-1.4)))


@pytest.mark.parametrize(("rule", "epochs"), [("clamped", 2), ("plain", 10_001)])
def test_recovery_after_a_long_bad_spell(rule, epochs):
    hedge = Hedge(PolicySettings(hedge=rule))
    for _ in range(10_000):
        hedge.update(np.array(1.0), np.array(0.0))
    assert hedge.trust < 0.02
    for _ in range(epochs):
        assert hedge.trust <= 0.5
        hedge.update(np.array(0.0), np.array(1.0))
    assert hedge.trust > 0.98


@pytest.mark.parametrize(
    ("millis", "weight"), [(0, 1), (100, 4), (250, 10), (1000, 39), (2000, 79), (10**7, 10000)]
)
def test_kubelet_weight(millis, weight):
    assert kubelet_weight(millis) == weight


def test_the_pod_that_gains_most_keeps_its_weight():
    shares, baseline = np.array([0.4, 0.4, 0.2, 0]), np.array([0.1, 0.4, 0.5, 0])
    allocation = Allocation(np.arange(4), shares, baseline, shares)
    assert lowering_factors(allocation, baseline > 0) == pytest.approx([1, 0.25, 0.1, 1])


def test_pod_weights_round_hold_still_and_idle_only_when_allowed():
    weights = pod_weights(
        kubelet=np.full(7, 20),
        factor=np.array([1, 0.5, 0.78, 0.01, 0.01, 0.6, 0.6]),
        current=np.array([19, 20, 15, 20, 20, 10, 10]),
        may_idle=np.arange(7) == 3,
        restless=np.arange(7) == 6,
    )
    assert weights.tolist() == [20, 10, 15, IDLE, 1, 12, 10]


@given(st.integers(0, 2**32), st.floats(0.01, 8), st.integers(1, 200), st.booleans())
def test_plain_hedge_meets_the_regret_bound(seed, eta, epochs, adversarial):
    rng, hedge = np.random.default_rng(seed), Hedge(PolicySettings(eta=eta, hedge="plain"))
    mixed, totals, bias = 0.0, np.zeros(2), rng.random(2)
    for _ in range(epochs):
        trust = float(hedge.trust)
        losses = (
            np.array([trust >= 0.5, trust < 0.5], float) if adversarial else rng.random(2) * bias
        )
        mixed += trust * losses[0] + (1 - trust) * losses[1]
        totals += losses
        hedge.update(*losses)
    assert mixed <= totals.min() + math.log(2) / eta + eta * epochs / 8 + 1e-9
