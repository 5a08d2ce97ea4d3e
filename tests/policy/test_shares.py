"""Properties of the shares, through the function that the daemon calls."""

import numpy as np
import pytest

from qgars_agent.policy.ranking.shares import share_by_rank
from qgars_agent.policy.settings import PolicySettings

pytestmark = pytest.mark.parametrize("seed", range(20))


def random_pods(rng):
    count = rng.integers(2, 40)
    present = np.append(True, rng.random(count - 1) < 0.8)
    return rng.lognormal(0, 3, count), rng.uniform(0.025, 64, count), present


def test_shares_sum_to_one_and_keep_the_baselines_part_under_any_rank(seed):
    rng = np.random.default_rng(seed)
    urgency, request, present = random_pods(rng)
    settings = PolicySettings(gamma=rng.choice([None, 2, 100]), epsilon=rng.choice([None, 1e-9]))
    ranked, trust = rng.permutation(np.flatnonzero(present))[:16], rng.random()
    result = share_by_rank(ranked, urgency, request, present, trust, settings)
    assert result.shares.sum() == pytest.approx(1)
    assert ((result.shares > 0) == present).all()
    assert result.baseline[present] == pytest.approx(request[present] / request[present].sum())
    assert (result.shares >= (1 - trust) * result.baseline).all()


def test_the_right_rank_divides_by_request_times_urgency(seed):
    urgency, request, present = random_pods(np.random.default_rng(seed))
    ranked = np.argsort(-urgency * present)[: min(present.sum(), 16)]
    result = share_by_rank(ranked, urgency, request, present, 1.0, PolicySettings())
    claims = request * urgency * present
    assert result.shares == pytest.approx(claims / claims.sum())


def test_an_earlier_rank_never_gets_less_for_its_request(seed):
    rng = np.random.default_rng(seed)
    urgency, request, present = random_pods(rng)
    ranked = rng.permutation(np.flatnonzero(present))
    result = share_by_rank(ranked, urgency, request, present, rng.random(), PolicySettings())
    for_request = (result.shares / request)[ranked]
    assert (for_request[1:] <= for_request[:-1] * (1 + 1e-9)).all()
