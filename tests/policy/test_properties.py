import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qgars_agent.lab.sim.allocation import COMPLETION, PRESSURE, allocate
from qgars_agent.policy.ranking.hedge import Hedge
from qgars_agent.policy.ranking.window import rank_by_sort
from qgars_agent.policy.settings import PolicySettings
from qgars_agent.policy.tree.weights import IDLE, group_weight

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


@given(seeds, st.floats(0.01, 8), st.integers(1, 200), st.booleans())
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


@given(seeds)
def test_a_lowered_group_costs_its_other_members_nothing(seed):
    """Whichever of the other members are running, against any weight outside the group."""
    rng = np.random.default_rng(seed)
    kubelet, busy = rng.integers(1, 80, 8), rng.random(8) < 0.4
    busy[0] = False
    weight = np.where(busy, rng.integers(IDLE, kubelet + 1), kubelet)
    running, outside, group = busy | (rng.random(8) < 0.5), rng.integers(1, 200), int(kubelet.sum())
    running[0] = True

    def first_members_share(group, weights):
        return group / (group + outside) * weights[0] / weights[running].sum()

    ours = first_members_share(group_weight(group, kubelet, weight, busy), weight)
    assert ours >= first_members_share(group, kubelet) * (1 - 1e-12)
