"""The chain backlog, its Q and its loss, against hand-worked values and plain searches."""

import math
from functools import cache
from itertools import permutations

import numpy as np
import pytest

from qgars_agent.lab.sim import measures, runner
from qgars_agent.lab.sim.allocation import COMPLETION, allocate
from qgars_agent.lab.sim.chains import branch_interference, chain_backlog, locate, longest_tails
from qgars_agent.lab.sim.completion import POWER, completion_loss, shadow_losses
from qgars_agent.lab.sim.generators import SHOCK_END, SHOCK_START, ShockedStream, draw_dags
from qgars_agent.lab.sim.predictions import PredictionRecord
from qgars_agent.lab.sim.telemetry_shock import TelemetryShock
from qgars_agent.policy.ranking.hedge import Hedge
from qgars_agent.policy.ranking.window import rank_by_sort
from qgars_agent.policy.settings import PolicySettings
from qgars_agent.solver.batch import rank_pairs_batch


@pytest.mark.parametrize("seed", range(5))
def test_tails_match_a_recursive_search(seed):
    rng = np.random.default_rng(seed)
    workflow, edges = draw_dags(rng, rng.integers(1, 30, 4), rng.integers(1, 8, 4))
    time = rng.uniform(0.1, 5, len(workflow))

    @cache
    def tail(task):
        return max((time[b] + tail(b) for a, b in edges if a == task), default=0)

    assert longest_tails(time, edges) == pytest.approx([tail(task) for task in range(len(time))])


def test_the_chain_backlog_by_hand():
    remaining, tail = np.array([2.0, 1, 5]), np.array([6.0, 1, 0])
    places = locate(np.array([0, 0, 1]), remaining, tail, blocked_work=np.array([7.0, 0]))
    backlog = chain_backlog(np.array([2.0, 2, 1]), places)
    assert backlog == pytest.approx([2 / (10 + 6), 2 / (10 + 3) * 2 / 8, 1 / 20])


def test_two_branches_are_cheapest_with_the_longer_tail_first():
    rng, weight = np.random.default_rng(0), np.ones(3)
    for _ in range(200):
        remaining, tail = rng.lognormal(size=(2, 3))
        places = locate(np.array([0, 0, 1]), remaining, tail, np.array([tail.sum(), tail[2]]))
        interference = branch_interference(weight, places)
        behind = chain_backlog(weight, places)[:, None] + interference
        assert (behind[1, 0] < behind[0, 1]) == (tail[0] > tail[1])
        assert np.count_nonzero(interference) == 2


def test_annealed_pairs_are_never_worse_than_the_given_order_and_mostly_optimal():
    rng = np.random.default_rng(0)
    behind, sizes = rng.random((100, 5, 5)), rng.integers(0, 6, 100)
    optimal = 0
    orders = rank_pairs_batch(behind, sizes, seeds=np.arange(100))
    for pairs, size, order in zip(behind, sizes, orders, strict=True):
        costs = {
            p: sum(pairs[p[r], p[s]] for r in range(size) for s in range(r))
            for p in permutations(range(size))
        }
        assert order[size:].tolist() == list(range(size, 5))
        assert costs[tuple(order[:size])] <= costs[tuple(range(size))]
        optimal += costs[tuple(order[:size])] == min(costs.values())
    assert optimal >= 80


def test_the_loss_is_bounded_convex_and_zero_at_its_best_shares():
    rng = np.random.default_rng(0)
    backlog, mix = 10 ** rng.uniform(-3, 3, (500, 6)), rng.random(500)
    one, other = rng.dirichlet(np.full(6, 0.3), (2, 500))
    first, second = shadow_losses(backlog, one, other)
    mixed = completion_loss(backlog, mix[:, None] * one + (1 - mix[:, None]) * other)
    assert ((first >= 0) & (first <= 1)).all()
    assert (mixed <= mix * first + (1 - mix) * second + 1e-12).all()
    best = backlog ** (1 / (1 - POWER))
    assert completion_loss(backlog, best / best.sum(1, keepdims=True)) == pytest.approx(0, abs=1e-9)


def test_the_loss_prefers_smiths_order_to_sharing_and_sharing_to_the_reverse():
    # Tasks of 1 and 9 finish with Σ C of 11, 12 and 19.
    shares = np.array([[0.99, 0.01], [0.5, 0.5], [0.01, 0.99]])
    assert (np.diff(completion_loss(np.array([1, 1 / 9]), shares)) > 0).all()


@pytest.mark.parametrize("eta", [0.05, 0.3, 4])
@pytest.mark.parametrize("scores_first", [False, True])
def test_the_mixed_shares_meet_the_regret_bound(eta, scores_first):
    rng, hedge = np.random.default_rng(0), Hedge(PolicySettings(eta=eta, hedge="plain"))
    epochs, mixed, totals = 300, 0.0, np.zeros(2)
    experts = np.array([[0.99, 0.01], [0.5, 0.5]])
    for _ in range(epochs):
        trust = hedge.trust
        # Always against the expert that is ahead.
        backlog = np.array([rng.random() / 10, 1])[:: 1 if trust > 0.5 else -1]
        losses = completion_loss(backlog, experts)
        hedge.update(*losses)
        trust = hedge.trust if scores_first else trust
        mixed += completion_loss(backlog, np.array([trust, 1 - trust]) @ experts)
        totals += losses
    assert mixed <= totals.min() + math.log(2) / eta + eta * epochs / 8


def test_the_fitted_gamma_is_as_good_as_an_exhaustive_search():
    backlog, ones = np.random.default_rng(1).lognormal(size=8), np.ones(8)

    def loss(**settings):
        chosen = PolicySettings(epsilon=1e-9, **settings)
        given = allocate(backlog, ones, ones > 0, np.array(1.0), chosen, rank_by_sort, COMPLETION)
        return completion_loss(backlog, given.prior)

    assert loss() <= min(loss(gamma=gamma) for gamma in np.geomspace(1.01, 100, 200)) + 0.002


def test_the_scored_backlog_leaves_predictions_that_fail_and_returns_to_them():
    record, node = PredictionRecord(2), np.arange(2)

    def after(actual, tasks):
        for _ in range(tasks):
            record.check(node, np.ones(2), np.array([1, actual]))
        return record.backlog(node, predicted=np.full(2, 8.0), counted=np.full(2, 2.0))

    assert after(1e6, tasks=4) == pytest.approx([8, 2], rel=0.01)
    assert after(1, tasks=30) == pytest.approx([8, 8], rel=0.01)


def test_the_telemetry_shock_changes_predictions_in_the_shock_alone():
    stream, shocked = (s(np.random.default_rng(0)) for s in (ShockedStream(), TelemetryShock()))
    arrival = stream.release[stream.workflow]
    during = (arrival >= SHOCK_START) & (arrival < SHOCK_END)
    assert ((shocked.predicted != stream.predicted) == during).all()
    assert np.log(shocked.duration / stream.predicted).std() < 0.3
    assert not len(shocked.switch_time)


def test_trust_falls_in_the_telemetry_shock_and_recovers():
    request = runner.Request(24, 5, PolicySettings())
    (results,) = runner.compare([TelemetryShock()], ["qgars_sort"], measures.dynamics, request)
    trust = results["qgars_sort"]["trust"].mean(axis=0)
    assert trust[measures.STEPS == SHOCK_START] > 0.8
    assert trust[measures.STEPS == SHOCK_END] < 0.5
    assert trust[-1] > 0.8
