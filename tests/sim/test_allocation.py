"""The simulator's shares, with γ and ε fixed or fitted."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qgars_agent.lab.sim.allocation import COMPLETION, PRESSURE, allocate
from qgars_agent.lab.sim.pressure import shadow_losses
from qgars_agent.policy.ranking.window import rank_by_sort
from qgars_agent.policy.settings import PolicySettings

seeds = st.integers(0, 2**32)
losses = st.sampled_from([COMPLETION, PRESSURE])
any_settings = st.builds(
    PolicySettings,
    window=st.integers(1, 256),
    gamma=st.none() | st.floats(1.001, 100),
    epsilon=st.none() | st.floats(1e-9, 1),
)


def random_node(rng, shape):
    backlog = 10 ** rng.uniform(-8, 6, shape) * (rng.random(shape) < rng.choice([0, 0.8, 1]))
    return backlog, rng.uniform(0.025, 4, shape), rng.random(shape) < 0.8


@given(seeds, st.integers(1, 300), st.floats(0, 1), any_settings, losses)
def test_shares_are_positive_and_sum_to_one(seed, pods, trust, settings, loss):
    backlog, requests, present = random_node(np.random.default_rng(seed), pods)
    present[0] = True
    with np.errstate(divide="raise", over="raise", invalid="raise"):
        result = allocate(backlog, requests, present, np.array(trust), settings, rank_by_sort, loss)
    for shares in (result.prior, result.baseline, result.shares):
        assert shares.sum() == pytest.approx(1)
        assert ((shares > 0) == present).all()


@given(seeds, any_settings)
def test_a_stack_of_nodes_equals_each_alone(seed, settings):
    rng = np.random.default_rng(seed)
    inputs = (*random_node(rng, (5, 12)), rng.random(5))
    together = allocate(*inputs, settings, rank_by_sort).shares
    for row in range(5):
        alone = allocate(*(np.asarray(x[row]) for x in inputs), settings, rank_by_sort)
        assert together[row] == pytest.approx(alone.shares)


def shares(backlog, requests=None, trust=1.0, ranker=rank_by_sort, **settings):
    backlog = np.array(backlog, dtype=float)
    requests = np.ones_like(backlog) if requests is None else np.array(requests, dtype=float)
    present = np.ones(backlog.shape, dtype=bool)
    return allocate(backlog, requests, present, np.array(trust), PolicySettings(**settings), ranker)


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
