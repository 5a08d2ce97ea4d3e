"""Properties of the rank and the shares, through the functions that the daemon calls."""

import numpy as np
import pytest

from qgars_agent.policy.ranking.shares import mix, normalise, rank_pods
from qgars_agent.policy.ranking.window import rank_by_sort
from qgars_agent.policy.settings import PolicySettings

pytestmark = pytest.mark.parametrize("seed", range(20))


def random_pods(rng):
    count = rng.integers(2, 40)
    present = np.append(True, rng.random(count - 1) < 0.8)
    return rng.lognormal(0, 3, count), normalise(rng.uniform(0.025, 64, count), present), present


def shuffler(rng):
    return lambda urgency, sizes: rng.permutation(len(urgency))


def shares(factor, baseline, trust):
    return normalise(baseline * mix(factor[None], baseline, np.array([trust]))[0], baseline > 0)


def test_shares_are_the_mix_of_prior_and_baseline_under_any_rank(seed):
    rng = np.random.default_rng(seed)
    urgency, baseline, present = random_pods(rng)
    settings = PolicySettings(gamma=rng.choice([None, 2, 100]), epsilon=rng.choice([None, 1e-9]))
    (_, factor), trust = rank_pods(urgency, present, settings, shuffler(rng)), rng.random()
    prior = normalise(baseline * factor, present)
    assert ((prior > 0) == present).all()
    assert shares(factor, baseline, trust) == pytest.approx(trust * prior + (1 - trust) * baseline)


def test_the_right_rank_divides_by_request_times_urgency(seed):
    urgency, baseline, present = random_pods(np.random.default_rng(seed))
    _, factor = rank_pods(urgency, present, PolicySettings(), rank_by_sort)
    assert shares(factor, baseline, 1) == pytest.approx(normalise(baseline * urgency, present))


def test_an_earlier_rank_never_gets_less_for_its_request(seed):
    rng = np.random.default_rng(seed)
    urgency, _, present = random_pods(rng)
    rank, factor = rank_pods(urgency, present, PolicySettings(window=40), shuffler(rng))
    assert (rank[present] > 0).all()
    assert (np.diff(factor[present][np.argsort(rank[present])]) <= 0).all()


def test_pods_of_equal_urgency_share_a_rank_however_many_they_are(seed):
    rng = np.random.default_rng(seed)
    urgency = np.append([1, 0.25, 1e-5], rng.choice([1, 0.25, 1e-5], 247))
    rank, factor = rank_pods(urgency, urgency > 0, PolicySettings(), lambda *_: np.array([2, 1, 0]))
    assert rank.tolist() == [{1: 3, 0.25: 2, 1e-5: 1}[each] for each in urgency]
    assert factor == pytest.approx([{1: 1e-5, 0.25: 0.25, 1e-5: 1}[each] for each in urgency])
