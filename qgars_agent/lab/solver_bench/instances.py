"""Seeded backlogs, and the optimum of small ones by enumeration."""

from functools import cache
from itertools import permutations

import numpy as np

from qgars_agent.solver.models import BacklogModel, Order, decay_matrix

BETA = 0.5


def instances(size: int, scale: float, count: int, seed: int) -> list[BacklogModel]:
    """Uniform and lognormal backlogs in turn, each scaled so that its largest is `scale`."""
    random = np.random.default_rng([seed, size])
    draws = (random.lognormal(size=size) if n % 2 else random.random(size) for n in range(count))
    return [BacklogModel(draw / draw.max() * scale, BETA) for draw in draws]


def lowest_energy(model: BacklogModel) -> float:
    ranked = model.backlog[_all_orders(model.size)]
    weights = ranked / (model.backlog.max() or 1.0)
    interference = (weights @ decay_matrix(model.size, model.beta) * weights).sum(axis=1)
    return float((ranked @ np.arange(1.0, model.size + 1) + interference).min())


@cache
def _all_orders(size: int) -> Order:
    return np.array(list(permutations(range(size))))
