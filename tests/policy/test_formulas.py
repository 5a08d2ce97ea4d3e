"""Each formula against values worked out by hand, or by a search that shares no code with it."""

import math

import numpy as np
import pytest

from qgars_agent.kube.kubelet_weight import kubelet_weight
from qgars_agent.lab.sim.allocation import allocate
from qgars_agent.lab.sim.pressure import shadow_losses
from qgars_agent.policy.ranking.hedge import Hedge
from qgars_agent.policy.ranking.shares import Allocation
from qgars_agent.policy.ranking.window import rank_by_sort, select_window
from qgars_agent.policy.settings import PolicySettings
from qgars_agent.policy.tree.weights import IDLE, group_weight, lowering_factors, pod_weights


def shares(backlog, requests=None, trust=1.0, ranker=rank_by_sort, **settings):
    backlog = np.array(backlog, dtype=float)
    requests = np.ones_like(backlog) if requests is None else np.array(requests, dtype=float)
    present = np.ones(backlog.shape, dtype=bool)
    return allocate(backlog, requests, present, np.array(trust), PolicySettings(**settings), ranker)


def test_window_breaks_ties_by_arrival_and_skips_absent_pods():
    present = np.array([True, True, False, True, True])
    window, size = select_window(np.array([1.0, 5, 9, 5, 1]), present, 3, 0)
    assert (window.tolist(), size) == ([1, 3, 0], 3)


def test_fixed_gamma_and_epsilon_give_the_papers_shares():
    result = shares([3, 9, 1, 5], window=3, gamma=2, epsilon=0.5)
    assert result.rank.tolist() == [3, 1, 0, 2]
    assert result.prior == pytest.approx(np.array([1, 4, 0.5, 2]) / 7.5)


def test_shares_follow_the_rankers_order_not_the_sort():
    result = shares([3, 9, 5], gamma=2, epsilon=0.5, ranker=lambda q, sizes: np.array([2, 0, 1]))
    assert result.prior == pytest.approx(np.array([4, 2, 1]) / 7)


def test_the_ranker_sees_the_window_in_the_chosen_unit():
    seen = []
    shares([20, 80], rank_scale=0.1, ranker=lambda q, n: seen.append(q) or rank_by_sort(q, n))
    assert seen[0] == pytest.approx([0.1, 0.025])


def test_mix_is_convex_between_prior_and_requests():
    result = shares([9, 1], requests=[1, 3], trust=0.25, gamma=3, epsilon=1)
    assert result.shares == pytest.approx([0.25 * 0.75 + 0.75 * 0.25, 0.25 * 0.25 + 0.75 * 0.75])


def test_fitted_shares_approach_the_root_of_the_backlog():
    backlog = np.array([64, 16, 4, 1, 0.0064])
    assert shares(backlog).prior == pytest.approx(np.array([8, 4, 2, 1, 0.08]) / 15.08, rel=0.1)


def test_fitted_gamma_is_as_good_as_an_exhaustive_search():
    backlog = np.sort(np.random.default_rng(1).uniform(1, 30, 12))[::-1]

    def loss(gamma):
        weights = [gamma ** (12 - rank) for rank in range(1, 13)]
        return sum(q * sum(weights) / w for q, w in zip(backlog, weights, strict=True))

    best = min(map(loss, np.linspace(1, 2, 2000)))
    assert (backlog / shares(backlog).prior).sum() == pytest.approx(best, rel=0.002)


@pytest.mark.parametrize("gamma", [1.05, 2, 100])
def test_shares_are_stable_at_a_window_of_100(gamma):
    prior = shares(np.arange(120, 0, -1), window=100, gamma=gamma, epsilon=0.01).prior
    assert (prior > 0).all()
    assert prior[0] == pytest.approx(1 / (sum(gamma**-r for r in range(100)) + 0.2 * gamma**-99))


def test_shadow_losses_are_scaled_by_the_larger():
    losses = shadow_losses(np.array([3.0, 1]), np.array([0.75, 0.25]), np.array([0.25, 0.75]))
    assert losses == pytest.approx((8 / (12 + 4 / 3), 1))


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


def test_a_group_gives_up_only_what_its_members_did():
    kubelet, lowered = np.array([10, 10, 20]), np.array([10, 1, IDLE])
    assert group_weight(39, kubelet, lowered, giving=np.array([False, False, True])) == 20
    assert group_weight(100, kubelet, lowered, giving=np.array([False, False, True])) == 80
