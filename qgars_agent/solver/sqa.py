"""The built-in solver. Importing it compiles the kernels, or loads them from the cache."""

import math
import time

import numpy as np

from qgars_agent.solver.kernel.backlog import rank_rows
from qgars_agent.solver.kernel.general import improve
from qgars_agent.solver.kernel.schedule import Effort
from qgars_agent.solver.models import BacklogModel, Floats, GeneralModel, Model, Order, as_order
from qgars_agent.solver.search import Search


def solve(model: Model, search: Search, slices: int = Effort().slices) -> Order:
    """Return an order that is no worse than the sort or the warm start."""
    deadline = time.clock_gettime(time.CLOCK_MONOTONIC) + search.time_limit
    effort = Effort(search.sweeps, search.reads, slices, deadline)
    seed = (search.seed + 2**63) % 2**64 - 2**63
    if search.warm_start is None:
        order = np.arange(model.size)
    else:
        order = as_order(search.warm_start, model.size, "warm_start")
    if isinstance(model, GeneralModel):
        return _solve_general(model, order, seed, effort)
    sizes, seeds = np.array([model.size]), np.array([seed])
    rank_rows(model.backlog[None], sizes, model.beta, seeds, order[None], effort)
    return order


def _solve_general(model: GeneralModel, warm_start: Order, seed: int, effort: Effort) -> Order:
    start = min(model.sorted_order(), warm_start, key=model.energy)
    if model.size == 1:
        return start
    # What every permutation pays alike would only use up float32's digits.
    c = model.cost + np.outer(model.interference.diagonal(), model.rank_pairs.diagonal())
    c -= c.mean(axis=0)
    c -= c.mean(axis=1, keepdims=True)
    q, g = _centred(model.interference), _centred(model.rank_pairs)
    c_spread, q_spread, g_spread = _spread(c), _spread(q), _spread(g)
    pair_spread = q_spread * g_spread
    unit = c_spread + math.sqrt(model.size) * pair_spread
    if unit == 0:
        return start
    c, q, g = c / unit, q / (q_spread or 1) * (pair_spread / unit), g / (g_spread or 1)
    order = start.copy()
    improve(np.ascontiguousarray(c), q, g, seed, order, effort)
    return min(start, order, key=model.energy)


def _centred(matrix: Floats) -> Floats:
    off_diagonal = ~np.eye(len(matrix), dtype=bool)
    return np.ascontiguousarray((matrix - matrix[off_diagonal].mean()) * off_diagonal)


def _spread(centred: Floats) -> float:
    """The standard deviation, without squaring a very large or very small value."""
    largest = float(np.abs(centred).max())
    return largest and largest * float((centred / largest).std())


def warm_up() -> None:
    """The first call of each kernel takes a millisecond longer than the rest."""
    model = BacklogModel([0.01, 0.02, 0.03], 0.5)
    solve(model, Search())
    solve(model.general(), Search(sweeps=1, reads=1))
