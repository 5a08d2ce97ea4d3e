"""Each formula against values worked out by hand, or by a search that shares no code with it."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qgars_agent.kube.kubelet_weight import kubelet_weight
from qgars_agent.policy.arrays import in_steps
from qgars_agent.policy.ranking.hedge import Hedge
from qgars_agent.policy.ranking.shares import mix
from qgars_agent.policy.ranking.window import select_window
from qgars_agent.policy.settings import PolicySettings
from qgars_agent.policy.tree.budget import WriteBudget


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
    """The prior is 0.75 and 0.25, so at λ = 0.8 the shares are 0.7 and 0.3."""
    factors = mix(np.tile([1, 1 / 3], (3, 1)), np.array([0.5, 0.5]), np.array([0, 0.8, 1]))
    assert factors == pytest.approx(np.array([[1, 1], [1, 3 / 7], [1, 1 / 3]]))


def test_a_factor_moves_in_steps_and_only_for_a_real_change():
    wanted, last = np.array([0.65, 0.55, 0.3, 0.12, 1, 0.26]), np.array([1, 1, 0.25, 0.25, 0.71, 0])
    assert in_steps(wanted, last) == pytest.approx([1, 0.5, 0.25, 0.125, 1, 0.25])


def test_the_budget_spends_on_jobs_first_and_never_holds_a_raise():
    budget, last, nobody = WriteBudget(), np.arange(10, 22), np.zeros(12, dtype=bool)
    jobs, ones = np.arange(12) < 2, np.ones(12, dtype=int)
    assert (budget.allow(ones, last, ~nobody, nobody) == 1).all()
    assert np.flatnonzero(budget.allow(ones, last, nobody, jobs) == 1).tolist() == [0, 1, 9, 10, 11]
    assert np.flatnonzero(budget.allow(ones, last, nobody, ~nobody) == 1).tolist() == [9, 10, 11]
    assert (budget.allow(last + 5, last, nobody, nobody) == last + 5).all()
    assert (budget.allow(ones, last, nobody, ~nobody) == last).all()
    budget.refill(4)
    assert np.flatnonzero(budget.allow(ones, last, nobody, ~nobody) == 1).tolist() == [11]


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
