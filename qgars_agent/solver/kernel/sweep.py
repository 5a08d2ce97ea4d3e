"""One Metropolis sweep of path-integral Monte Carlo over permutations.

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
from qgars_agent.solver.models import MAX_ITEMS

Table = NDArray[np.float32]
Indices = NDArray[np.intp]


class Path(NamedTuple):
    items: Table  # [slice, rank], as floats so that they compare in lanes
    order: Indices  # scratch for one slice
    timespec: NDArray[np.int64]


class Heat(NamedTuple):
    temperature: np.float32
    bond: np.float32  # the energy gained by each rank that matches a neighbouring slice
    least_gain: np.float32


# Metropolis accepts when ΔH < t·E with E exponential. Drawing a row of E's costs one step of a
# linear congruential generator, which picks a window of this table.
_WINDOW_BITS = 12
_DRAWS = 2**_WINDOW_BITS + MAX_ITEMS
_NOISE = -np.log((np.random.RandomState(0).permutation(_DRAWS) + 0.5) / _DRAWS)
_NOISE = _NOISE.astype(np.float32).reshape(1, -1)
_MULTIPLIER, _INCREMENT = 6364136223846793005, 1442695040888963407

_SWAPS_BETWEEN_CLOCK_READS = 128
_CLOCK = time.CLOCK_MONOTONIC
_clock_gettime = types.ExternalFunction("clock_gettime", types.int32(types.int32, types.voidptr))


@inner
def heat_at(t: float, field: float) -> Heat:
    """`field` is Γ/t. A rank that stops matching turns two pairs of spins, which costs 4·J."""
    return Heat(np.float32(t), np.float32(-2 * t * math.log(math.tanh(field))), np.float32(0))


@inner
def expired(path: Path, deadline: float) -> bool:
    if deadline == math.inf:
        return False
    _clock_gettime(_CLOCK, path.timespec.ctypes.data)
    now: float = path.timespec[0] + 1e-9 * path.timespec[1]
    return now >= deadline


@inner
def padded(size: int) -> int:
    return (size + WIDTH - 1) & -WIDTH


@inner
def _coupling(items: Table, p: int, neighbour: int, i: int, block: int, bond: np.float32) -> Any:
    """`bond` for each rank that a swap brings into line with a neighbour, less those it breaks."""
    mine, item = load(items, p, block), items[p, i]
    theirs, their_item = load(items, neighbour, block), items[neighbour, i]
    gained = where_equal(theirs, item, bond) + where_equal(mine, their_item, bond)
    lost = where_equal(mine, theirs, bond) + where_equal(item, their_item, bond)
    return gained - lost


def sweeper(
    deltas: Callable[..., Any], swap: Callable[..., None]
) -> Callable[..., tuple[int, int]]:
    """Build the sweep for one kind of model.

    deltas(state, items, p, i, block, t) gives ΔH for swapping rank i of slice p with each rank of a
    block, and a bit for each swap worth trying. swap(state, items, p, i, j) follows a swap that is
    about to be made.
    """

    @outer
    def sweep(
        state: Any, path: Path, p: int, size: int, heat: Heat, random: int, deadline: float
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
                if expired(path, deadline):
                    break
        return accepted, random

    return sweep
