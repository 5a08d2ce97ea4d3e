"""Path-integral Monte Carlo over permutations, for any model.

A ring of Trotter slices holds one permutation each, read as K² one-hot spins. At slice temperature
t = P·T and transverse field Γ, a path has the weight

    exp(−Σ H(slice) / t + J · Σ σ·σ' over neighbouring slices),    J = −½ · ln tanh(Γ / t)

A move swaps two ranks of one slice. That flips four spins and keeps the penalty at zero.
"""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from qgars_agent.solver.kernel.jit import inner, outer
from qgars_agent.solver.kernel.lanes import WIDTH, below, load, lowest_bit, where_equal
from qgars_agent.solver.kernel.schedule import FIRST_FIELD, LAST_FIELD, Schedule

Table = NDArray[np.float32]
Indices = NDArray[np.intp]


class Path(NamedTuple):
    items: Table  # [slice, rank], as floats so that they compare in lanes
    order: Indices  # scratch for one slice
    timespec: NDArray[np.int64]


# Metropolis accepts when ΔH < t·E with E exponential. Drawing a row of E's costs one step of a
# linear congruential generator, which picks a window of this table.
_WINDOW_BITS = 12
_DRAWS = 2**_WINDOW_BITS + 256
_NOISE = -np.log((np.random.RandomState(0).permutation(_DRAWS) + 0.5) / _DRAWS)
_NOISE = _NOISE.astype(np.float32).reshape(1, -1)
_MULTIPLIER, _INCREMENT = 6364136223846793005, 1442695040888963407

_MAX_DESCENT_SWEEPS = 64
_SWAPS_BETWEEN_CLOCK_READS = 128
_ROUNDING = 1e-12
# As a share of the last temperature: keeps rounding noise from passing for a gain.
_LEAST_GAIN = 1e-3
_CLOCK = time.CLOCK_MONOTONIC
_clock_gettime = types.ExternalFunction("clock_gettime", types.int32(types.int32, types.voidptr))


@inner
def _expired(path: Path, deadline: float) -> bool:
    if deadline == math.inf:
        return False
    _clock_gettime(_CLOCK, path.timespec.ctypes.data)
    now: float = path.timespec[0] + 1e-9 * path.timespec[1]
    return now >= deadline


@inner
def padded(size: int) -> int:
    return (size + WIDTH - 1) & -WIDTH


@inner
def _coupling(items: Table, p: int, neighbour: int, i: int, block: int, bond: float) -> Any:
    """`bond` for each rank that a swap brings into line with a neighbour, less those it breaks."""
    mine, item = load(items, p, block), items[p, i]
    theirs, their_item = load(items, neighbour, block), items[neighbour, i]
    gained = where_equal(theirs, item, bond) + where_equal(mine, their_item, bond)
    lost = where_equal(mine, theirs, bond) + where_equal(item, their_item, bond)
    return gained - lost


def annealer(
    start: Callable[..., None],
    deltas: Callable[..., Any],
    swap: Callable[..., None],
    energy: Callable[..., float],
) -> Callable[..., None]:
    """Build the anneal for one kind of model, from its four operations.

    start(state, order) sets every slice to an order. deltas(state, items, p, i, block, t) gives ΔH
    for swapping rank i of slice p with each rank of a block, and a bit for each swap worth trying.
    swap(state, items, p, i, j) follows a swap that is about to be made.
    energy(state, order) is exact.
    """

    @outer
    def sweep(
        state: Any, path: Path, p: int, size: int, heat: Any, random: int, deadline: float
    ) -> tuple[int, int]:
        """Try every pair of ranks in turn. Lanes only skip ahead to the next accepted swap."""
        t, bond, least_gain = heat
        items = path.items
        slices = items.shape[0]
        before, after = (p + slices - 1) % slices, (p + 1) % slices
        most_bonus = np.float32(4) * bond
        accepted = checked = 0
        for i in range(size - 1):
            random = random * _MULTIPLIER + _INCREMENT
            window = (random >> (64 - _WINDOW_BITS)) & (2**_WINDOW_BITS - 1)
            block = (i + 1) & -WIDTH
            untried = -1 << (i + 1 - block)
            while block < size:
                change, worthwhile = deltas(state, items, p, i, block, t)
                allowance = load(_NOISE, 0, window + block) * t - least_gain
                # Most swaps fail whatever the neighbouring slices say.
                hits = below(change, allowance + most_bonus) & worthwhile & untried
                if hits:
                    bonus = _coupling(items, p, before, i, block, bond)
                    bonus = bonus + _coupling(items, p, after, i, block, bond)
                    hits &= below(change, allowance + bonus)
                if hits:
                    j = block + lowest_bit(hits)
                    swap(state, items, p, i, j)
                    items[p, i], items[p, j] = items[p, j], items[p, i]
                    untried = -2 << (j - block)
                    accepted += 1
                else:
                    block += WIDTH
                    untried = -1
            if accepted > checked + _SWAPS_BETWEEN_CLOCK_READS:
                checked = accepted
                if _expired(path, deadline):
                    break
        return accepted, random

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
        size = len(best)
        lowest = energy(state, best)
        random = (seed ^ (seed >> 29)) * _MULTIPLIER + _INCREMENT
        steps = max(plan.sweeps - 1, 1)
        cooling = math.pow(plan.last_temperature / plan.first_temperature, 1 / steps)
        fading = math.pow(LAST_FIELD / FIRST_FIELD, 1 / steps)
        patience = 4 + plan.sweeps // 16
        quench = (np.float32(0), np.float32(0), np.float32(_LEAST_GAIN * plan.last_temperature))
        for _ in range(plan.reads):
            if _expired(path, plan.deadline):
                return
            start(state, best)
            for p in range(plan.slices):
                for rank in range(size):
                    path.items[p, rank] = best[rank]
            t, field = plan.first_temperature, FIRST_FIELD
            leader, last_moved = plan.slices - 1, 0
            for step in range(plan.sweeps):
                # A rank that stops matching a neighbour turns two pairs of spins, which costs 4·J.
                bond = -2 * t * math.log(math.tanh(field)) if plan.slices > 1 else 0.0
                heat = (np.float32(t), np.float32(bond), np.float32(0))
                leading = math.inf
                for p in range(plan.slices):
                    accepted, random = sweep(state, path, p, size, heat, random, plan.deadline)
                    if accepted:
                        last_moved = step
                    found = keep_if_lower(state, path, p, best, lowest)
                    lowest = min(lowest, found)
                    if found < leading:
                        leader, leading = p, found
                    if _expired(path, plan.deadline):
                        return
                if step - last_moved >= patience:
                    break
                t *= cooling
                field *= fading
            for _ in range(_MAX_DESCENT_SWEEPS):
                accepted, random = sweep(state, path, leader, size, quench, random, plan.deadline)
                if accepted == 0 or _expired(path, plan.deadline):
                    break
            lowest = min(lowest, keep_if_lower(state, path, leader, best, lowest))

    return anneal
