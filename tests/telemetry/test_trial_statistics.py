"""The trial's schedule and estimator, on made-up loads whose true effect is known."""

import math
import pickle

import numpy as np
import pytest

from qgars_agent.trial.comparison import Comparison
from qgars_agent.trial.period import Period
from qgars_agent.trial.result import Verdict
from qgars_agent.trial.schedule import is_on, settling_seconds
from qgars_agent.trial.statistics import Mean, student

SECONDS = 3  # Measured in each period.


def autocorrelated(rng, count):
    level = np.zeros(count)
    for second in range(1, count):
        level[second] = 0.95 * level[second - 1] + rng.normal(0, 0.3)
    return 0.2 * np.exp(level)


LOADS = {
    "bursty": lambda rng, n: np.where(np.repeat(rng.random(n) < 0.15, 2)[:n], 2.0, 0.05),
    "heavy-tailed": lambda rng, n: 0.1 * rng.pareto(1.1, n),
    "autocorrelated": autocorrelated,
    "drifting": lambda rng, n: np.geomspace(0.02, 2, n) * rng.lognormal(0, 0.1, n),
    "in step with the periods": lambda rng, n: np.where(np.arange(n) // SECONDS % 2, 1.0, 0.1),
}


def period(waits, use=1.0, batch=0.0, seconds=2.0):
    """`waits` has each service's part of the time spent waiting."""
    measured, count = Period(), len(waits)
    rates = np.array([*waits.values()], float), np.full(count, use)
    measured.add(seconds, [*waits], np.ones(count, bool), *rates, batch)
    return measured


def run(load, periods, seed, effect=1.0, cores=0.5):
    """The load gives each second's wait."""
    waits = LOADS[load](np.random.default_rng(seed), periods * SECONDS).reshape(periods, -1)
    comparison, pair = Comparison(), {}
    for number, wait in enumerate((0.5 * waits.mean(axis=1)).tolist()):
        on = is_on(seed, number)
        pair[on] = period({"web": wait * (effect if on else 1)}, cores, 0.9 if on else 1.0)
        if number % 2:
            comparison = comparison.with_pair(pair[True], pair[False], 1)
    return comparison.result


@pytest.mark.parametrize("load", LOADS)
@pytest.mark.parametrize(("periods", "runs"), [(10, 200), (14, 200), (100, 60)])
def test_with_no_effect_the_interval_covers_one(load, periods, runs):
    verdicts = [run(load, periods, seed).verdict for seed in range(runs)]

    assert verdicts.count(Verdict.NO_DIFFERENCE) >= 0.9 * runs


@pytest.mark.parametrize("load", LOADS)
@pytest.mark.parametrize(
    ("periods", "effect", "verdict"),
    [(28, 0.1, Verdict.LESS_WAIT), (300, 0.5, Verdict.LESS_WAIT), (300, 2, Verdict.MORE_WAIT)],
)
def test_a_true_effect_is_found(load, periods, effect, verdict):
    results = [run(load, periods, seed, effect) for seed in range(20)]

    assert sum(result.verdict is verdict for result in results) >= 14
    assert results[0].batch_ratio == pytest.approx(0.9)


@pytest.mark.parametrize("cores", [0.1, 1, 32])
@pytest.mark.parametrize("load", LOADS)
def test_a_noisy_ratio_is_within_a_fifth_of_the_truth(load, cores):
    assert run(load, 1000, seed=1, effect=0.1, cores=cores).wait_ratio == pytest.approx(
        0.1, rel=0.2
    )


def test_the_interval_is_students():
    comparison = Comparison()
    for log_ratio in (-1, -2, -3, -4, -5):
        assert comparison.result.verdict is Verdict.TOO_EARLY
        comparison = comparison.with_pair(
            period({"web": math.exp(log_ratio)}), period({"web": 1}), 1
        )
    result = comparison.result

    assert (result.periods, result.batch_ratio) == (10, None)
    assert np.log(result.interval) == pytest.approx([-3 - 2.25, -3 + 2.25], abs=0.02)


@pytest.mark.parametrize(("degrees", "point"), [(3, 3.182), (6, 2.447), (30, 2.042), (10**6, 1.96)])
def test_students_t_matches_the_tables(degrees, point):
    assert student(0.975, degrees) == pytest.approx(point, rel=0.01)


@pytest.mark.parametrize(("degrees", "point"), [(3, 12.92), (10, 4.587), (30, 3.646)])
def test_students_t_is_close_in_the_far_tail(degrees, point):
    assert student(0.9995, degrees) == pytest.approx(point, rel=0.07)


@pytest.mark.parametrize("seed", range(5))
def test_means_add_up_as_if_each_figure_had_been_taken_singly(seed):
    rng = np.random.default_rng(seed)
    parts = [rng.normal(rng.normal(), 1, size) for size in (0, 1, 7, 0, 40)]
    means = [sum((Mean(1, figure) for figure in part), Mean()) for part in parts]
    whole, figures = sum(means, Mean()), np.concatenate(parts)

    assert (whole.value, whole.squares) == pytest.approx((figures.mean(), 48 * figures.var()))
    assert vars(Mean.from_interval(48, *whole.interval())) == pytest.approx(vars(whole))


def test_services_that_hardly_wait_make_no_difference():
    comparison = Comparison()
    for _ in range(5):
        comparison = comparison.with_pair(period({"web": 0.0005}), period({"web": 0}), 1)

    assert (comparison.result.wait_ratio, comparison.result.lost_most) == (1, None)
    assert comparison.result.verdict is Verdict.NO_DIFFERENCE


def test_a_pod_that_was_on_one_side_only_counts_on_neither():
    comparison = Comparison()
    comparison = comparison.with_pair(
        period({"web": 0.1}), period({"web": 0.2, "newcomer": 0.9}), 1
    )
    comparison = comparison.with_pair(period({"web": 0.9}, seconds=0.5), period({"web": 0.2}), 1)

    assert (comparison.result.periods, comparison.result.wait_ratio) == (2, pytest.approx(0.5))


def forty_services(seed, loss):
    rng, comparison = np.random.default_rng(seed), Comparison()
    for _ in range(10):
        on, off = (dict(enumerate(rng.lognormal(-2, 0.3, 40))) for _ in range(2))
        on[7] *= loss
        comparison = comparison.with_pair(period(on), period(off), 1)
    return comparison.result.lost_most


def test_one_loser_among_forty_is_named_and_chance_is_not_blamed():
    found = [forty_services(seed, loss=3) for seed in range(20)]

    assert sum(loss.pod == 7 and loss.beyond_chance for loss in found) >= 18
    assert sum(forty_services(seed, loss=1).beyond_chance for seed in range(40)) <= 4


def test_memory_does_not_grow_as_pods_come_and_go_but_the_victim_is_remembered():
    comparison = Comparison()
    for _ in range(5):
        comparison = comparison.with_pair(period({"victim": 0.6}), period({"victim": 0.2}), 1)
    early = len(pickle.dumps(comparison))
    for number in range(2000):
        name = f"web-{number // 10}"
        comparison = comparison.with_pair(period({name: 0.1}), period({name: 0.2}), 1)

    assert len(pickle.dumps(comparison)) <= early + 200
    assert comparison.result.lost_most.pod == "victim"


def test_the_order_is_balanced_and_differs_between_nodes():
    orders = [tuple(is_on(seed, number) for number in range(400)) for seed in range(10)]

    assert len(set(orders)) == len(orders)
    for order in orders:
        assert all(first != second for first, second in zip(order[::2], order[1::2], strict=True))
        assert 70 <= sum(order[::2]) <= 130


def test_settling_leaves_most_of_any_period():
    assert [settling_seconds(length) for length in (2, 5, 30, 300)] == [0.6, 1.5, 2, 15]
