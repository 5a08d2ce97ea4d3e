"""The built-in solver. Importing it compiles the kernels, or loads them from the cache."""

import math
import time

import numpy as np

from qgars_agent.solver.batch import BACKLOG_SCHEDULE
from qgars_agent.solver.kernel.anneal import Schedule
from qgars_agent.solver.kernel.backlog import rank_rows
from qgars_agent.solver.kernel.general import improve
from qgars_agent.solver.models import BacklogModel, GeneralModel, Model, Order, as_order
from qgars_agent.solver.search import Search

GENERAL_SCHEDULE = Schedule(1000, 1, 4, 0.3, 0.05, 3.0, 0.5, math.inf)


def solve(model: Model, search: Search) -> Order:
    """Return an order that is no worse than the sort or the warm start."""
    default = BACKLOG_SCHEDULE if isinstance(model, BacklogModel) else GENERAL_SCHEDULE
    return anneal(model, search, default)


def anneal(model: Model, search: Search, schedule: Schedule) -> Order:
    plan = schedule._replace(
        sweeps=search.sweeps or schedule.sweeps,
        reads=search.reads,
        deadline=time.clock_gettime(time.CLOCK_MONOTONIC) + search.time_limit,
    )
    seed = (search.seed + 2**63) % 2**64 - 2**63
    if search.warm_start is None:
        order = np.arange(model.size)
    else:
        order = as_order(search.warm_start, model.size, "warm_start")
    if isinstance(model, GeneralModel):
        return _anneal_general(model, order, seed, plan)
    sizes, seeds = np.array([model.size]), np.array([seed])
    rank_rows(model.backlog[None], sizes, model.beta, seeds, order[None], plan)
    return order


def _anneal_general(model: GeneralModel, warm_start: Order, seed: int, plan: Schedule) -> Order:
    start = min(model.sorted_order(), warm_start, key=model.energy)
    if model.size == 1:
        return start
    # Constants that every permutation pays alike would only use up float32's digits.
    c = model.cost + np.outer(model.interference.diagonal(), model.rank_pairs.diagonal())
    c -= c.mean(axis=0)
    c -= c.mean(axis=1, keepdims=True)
    off_diagonal = ~np.eye(model.size, dtype=bool)
    q, g = (
        (m - m[off_diagonal].mean()) * off_diagonal for m in (model.interference, model.rank_pairs)
    )
    unit = c.std() + math.sqrt(model.size) * q.std() * g.std()
    if unit == 0:
        return start
    order = start.copy()
    gs = g.std() or 1.0
    improve(
        c / unit,
        np.ascontiguousarray(q * gs / unit),
        np.ascontiguousarray(g / gs),
        seed,
        order,
        plan,
    )
    return min(start, order, key=model.energy)
