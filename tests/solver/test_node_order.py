"""With default settings, the annealer never puts a more urgent pod below a less urgent one."""

from types import SimpleNamespace

import numpy as np
import pytest

from qgars_agent.agent.ranker import SidecarRanker
from qgars_agent.config.model import Settings
from qgars_agent.policy.ranking.window import rank_window
from qgars_agent.solver.models import BacklogModel
from qgars_agent.solver.search import Search
from qgars_agent.solver.sqa import solve
from qgars_agent.telemetry.metrics import Metrics


def annealing(window, *, beta, seed, **_):
    return solve(BacklogModel(window, beta), Search(seed))


def inversions(settings):
    sidecar, rng = SimpleNamespace(rank=annealing), np.random.default_rng(0)
    ranker = SidecarRanker(sidecar, settings, Metrics(settings, 0), events=None)
    count = 0
    for turn in range(200):
        backlog = np.exp(rng.choice([1e-15, 0.1, 3]) * rng.standard_normal(rng.integers(2, 24)))
        arguments = backlog, np.ones(len(backlog), bool), 0.0, settings, ranker
        rank_window(*arguments)
        ranker.consult(now=100.0 * turn, period=settings.epoch)
        count += (np.diff(backlog[rank_window(*arguments).by_rank]) > 0).any()
    return count


@pytest.mark.parametrize("beta", [0.01, 0.5, 5])
def test_the_default_scale_keeps_the_sort(beta):
    assert inversions(Settings(beta=beta)) == 0


def test_a_small_scale_lets_interference_reorder():
    assert inversions(Settings(rank_scale=0.01)) > 0
