"""The anneal: sweeps under a falling transverse field, then a descent of the leading slice."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qgars_agent.solver.kernel.jit import outer
from qgars_agent.solver.kernel.schedule import FIRST_FIELD, LAST_FIELD, Schedule
from qgars_agent.solver.kernel.sweep import Heat, Indices, Path, expired, heat_at

_MAX_DESCENT_SWEEPS = 64
# These two keep rounding noise from passing for a gain: the first as a share of the last
# temperature, the second as a share of the energy.
_LEAST_GAIN = 1e-3
_ROUNDING = 1e-12


def annealer(
    start: Callable[..., None], sweep: Callable[..., tuple[int, int]], energy: Callable[..., float]
) -> Callable[..., None]:
    """Build the anneal for one kind of model.

    start(state, order) sets every slice to an order. energy(state, order) works in float64, so the
    float32 arithmetic of the sweep never decides which order is the best.
    """

    @outer
    def keep_if_lower(state: Any, path: Path, p: int, best: Indices, lowest: float) -> float:
        """Return the energy of slice p, and copy the slice to `best` if it beats `lowest`."""
        for rank in range(len(best)):
            path.order[rank] = path.items[p, rank]
        found = energy(state, path.order)
        if found < lowest - _ROUNDING * abs(lowest):
            for rank in range(len(best)):
                best[rank] = path.order[rank]
        return found

    @outer
    def anneal(state: Any, path: Path, best: Indices, seed: int, plan: Schedule) -> None:
        """Start each read from `best`, and replace it by any slice that beats it."""
        size, random = len(best), seed
        lowest = energy(state, best)
        steps = max(plan.sweeps - 1, 1)
        cooling = math.pow(plan.last_temperature / plan.first_temperature, 1 / steps)
        fading = math.pow(LAST_FIELD / FIRST_FIELD, 1 / steps)
        patience = 4 + plan.sweeps // 16
        cold = Heat(np.float32(0), np.float32(0), np.float32(_LEAST_GAIN * plan.last_temperature))
        for _ in range(plan.reads):
            if expired(path, plan.deadline):
                return
            start(state, best)
            for p in range(plan.slices):
                for rank in range(size):
                    path.items[p, rank] = best[rank]
            t, field = plan.first_temperature, FIRST_FIELD if plan.slices > 1 else math.inf
            leader, last_moved = plan.slices - 1, 0
            for step in range(plan.sweeps):
                heat, leading = heat_at(t, field), math.inf
                for p in range(plan.slices):
                    accepted, random = sweep(state, path, p, size, heat, random, plan.deadline)
                    if accepted:
                        last_moved = step
                    found = keep_if_lower(state, path, p, best, lowest)
                    lowest = min(lowest, found)
                    if found < leading:
                        leader, leading = p, found
                    if expired(path, plan.deadline):
                        return
                if step - last_moved >= patience:
                    break
                t *= cooling
                field *= fading
            for _ in range(_MAX_DESCENT_SWEEPS):
                accepted, random = sweep(state, path, leader, size, cold, random, plan.deadline)
                if accepted == 0 or expired(path, plan.deadline):
                    break
            lowest = min(lowest, keep_if_lower(state, path, leader, best, lowest))

    return anneal
