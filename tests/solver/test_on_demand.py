"""The sidecar loads its kernels only when a model needs annealing."""

import itertools
import threading

import numpy as np
import pytest

from qgars_agent.config.model import Settings
from qgars_agent.solver.models import BacklogModel
from qgars_agent.solver.on_demand import OnDemandSolver
from qgars_agent.solver.search import Search
from qgars_agent.solver.sqa import solve

# The optimum keeps the two large backlogs apart, which the sort does not.
SMALL = BacklogModel([0.02, 0.01, 0], 0.5)
SORT, OPTIMUM = [0, 1, 2], [0, 2, 1]
HURRIED = Search(time_limit=0.03)


def urgencies(rng, size):
    """Largest first, over up to twelve orders of magnitude, with ties, and the largest at 1."""
    values = np.sort(10 ** rng.choice(rng.uniform(-6, 6, size) * rng.random(), size))[::-1]
    return values / values[0]


def test_default_windows_never_load_the_kernels_and_a_small_one_does(start_sidecar, socket_path):
    sidecar = start_sidecar(f"unix:{socket_path}").ready()
    defaults, rng = Settings(light_first=True), np.random.default_rng(0)

    def rank(window):
        asked = {"beta": defaults.beta, "seed": 0, "warm_start": None, "timeout": 60}
        return sidecar.client.rank(window, **asked).tolist()

    for size in [*range(1, defaults.window + 1), 110, 256] * 5:
        assert rank(urgencies(rng, size) * defaults.rank_scale) == list(range(size))
    assert rank(np.zeros(3)) == SORT
    assert not sidecar.has_kernels()

    assert rank(SMALL.backlog) == OPTIMUM
    assert sidecar.has_kernels()
    assert sidecar.finish()[1].count("annealer loaded") == 1


def test_preload_has_the_kernels_before_it_serves(start_sidecar, socket_path):
    assert start_sidecar(f"unix:{socket_path}", "--preload").ready().has_kernels()


def test_where_the_sort_is_called_optimal_no_order_beats_it():
    rng, verdicts = np.random.default_rng(1), []
    for _ in range(300):
        size, beta = rng.integers(1, 6), 10 ** rng.uniform(-2, 1)
        model = BacklogModel(urgencies(rng, size) * 10 ** rng.uniform(-2, 0), beta)
        verdicts.append(model.sort_is_optimal())
        if verdicts[-1]:
            lowest = min(model.energy(np.array(p)) for p in itertools.permutations(range(size)))
            assert model.energy(model.sorted_order()) == pytest.approx(lowest, rel=1e-12)
            assert solve(model, Search()).tolist() == model.sorted_order().tolist()
    assert 30 < sum(verdicts) < 270


def test_the_sort_or_a_better_warm_start_stands_in_during_the_one_load():
    loads, may_finish = [], threading.Event()

    def load():
        loads.append(may_finish.wait())
        return solve

    solver = OnDemandSolver(load)
    try:
        for model in (SMALL, SMALL.general()):
            assert solver(model, HURRIED).tolist() == SORT
        for warm_start, answer in [(OPTIMUM, OPTIMUM), ([2, 1, 0], SORT)]:
            search = Search(warm_start=np.array(warm_start), time_limit=0.03)
            assert solver(SMALL, search).tolist() == answer
        assert solver(SMALL, Search(time_limit=1)).tolist() == SORT
    finally:
        may_finish.set()
    assert solver(SMALL, Search()).tolist() == OPTIMUM
    assert len(loads) == 1


def test_a_failed_load_fails_only_the_calls_that_need_it():
    def load():
        raise ImportError("no numba")

    solver = OnDemandSolver(load)
    for search in (Search(), HURRIED):
        with pytest.raises(ImportError, match="no numba"):
            solver(SMALL, search)
    assert solver(BacklogModel([1, 3, 2], 0.5), HURRIED).tolist() == [1, 2, 0]
