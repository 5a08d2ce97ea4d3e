"""The paper's model, where a swap is priced in O(1) and followed in O(reach of g).

With w = q / max q and ρ = exp(−β), the kernel works on H / ρ, so that float32 suits any β:

    H / ρ = slope · Σ r·w[r] + Σ_{s<r} ρ^(r−s−1)·w[r]·w[s],    slope = max q / ρ

Each slice keeps field[r], the derivative by w[r]. Swapping ranks i and j, with d = w[j] − w[i],
changes the energy by d·(field[i] − field[j] − d·ρ^(|i−j|−1)).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from qgars_agent.solver.kernel.anneal import annealer
from qgars_agent.solver.kernel.jit import entry, inner, outer
from qgars_agent.solver.kernel.lanes import WIDTH, below, load, store
from qgars_agent.solver.kernel.schedule import EFFORT, Effort, backlog_resolution, backlog_schedule
from qgars_agent.solver.kernel.sweep import Indices, Path, Table, padded, sweeper

_NEGLIGIBLE = 1e-7  # below float32's resolution


class _State(NamedTuple):
    item_weight: NDArray[np.float64]
    weight: Table  # [slice, rank]; NaN past the last rank, so no swap with it is accepted
    field: Table  # [slice, rank]
    decay: Table  # [0, centre + r − s]
    centre: int
    reach: int
    size: int
    slope: float
    rho: float
    resolution: float


@inner
def _start(state: _State, order: Indices) -> None:
    for p in range(state.weight.shape[0]):
        left = right = 0.0
        for rank in range(state.size):
            weight = state.item_weight[order[rank]]
            state.weight[p, rank] = weight
            state.field[p, rank] = state.slope * rank + left
            left = state.rho * left + weight
        for rank in range(state.size - 1, -1, -1):
            state.field[p, rank] += right
            right = state.rho * right + state.item_weight[order[rank]]
        for rank in range(state.size, padded(state.size)):
            state.weight[p, rank] = math.nan
            state.field[p, rank] = 0


@inner
def _deltas(state: _State, items: Table, p: int, i: int, block: int, t: float) -> tuple[Any, int]:
    d = load(state.weight, p, block) - state.weight[p, i]
    pull = state.field[p, i] - load(state.field, p, block)
    change = d * (pull - d * load(state.decay, 0, state.centre + block - i))
    # Swaps of nearly equal backlogs would all be accepted, and change nothing that t can resolve.
    return change, below(t * np.float32(state.resolution), d * d)


@inner
def _swap(state: _State, items: Table, p: int, i: int, j: int) -> None:
    weight = state.weight
    d = weight[p, j] - weight[p, i]
    weight[p, i], weight[p, j] = weight[p, j], weight[p, i]
    block = max(i - state.reach, 0) & -WIDTH
    while block < min(j + state.reach, state.size):
        at = state.centre + block
        shift = d * (load(state.decay, 0, at - i) - load(state.decay, 0, at - j))
        store(state.field, p, block, load(state.field, p, block) + shift)
        block += WIDTH


@inner
def _energy(state: _State, order: Indices) -> float:
    total = ahead = 0.0
    for rank in range(state.size):
        weight = state.item_weight[order[rank]]
        total += weight * (state.slope * rank + ahead)
        ahead = state.rho * ahead + weight
    return total


_sweep = sweeper(_deltas, _swap)
_anneal = annealer(_start, _sweep, _energy)


@outer
def _sort(backlog: NDArray[np.float64], order: Indices) -> None:
    """Insertion sort: stable, quick at these sizes, and far quicker to compile than argsort."""
    for item in range(len(order)):
        at = item
        while at > 0 and backlog[order[at - 1]] < backlog[item]:
            order[at] = order[at - 1]
            at -= 1
        order[at] = item


@outer
def _restore_ties(backlog: NDArray[np.float64], order: Indices) -> None:
    """Put items of equal backlog back in input order, which leaves the energy as it is."""
    for late in range(len(order)):
        for early in range(late):
            a, b = order[early], order[late]
            if backlog[a] == backlog[b] and a > b:
                order[early], order[late] = b, a


@entry(
    types.void(
        types.float64[:, ::1],
        types.intp[::1],
        types.float64,
        types.int64[::1],
        types.intp[:, ::1],
        EFFORT,
    )
)
def rank_rows(
    backlogs: NDArray[np.float64],
    sizes: Indices,
    beta: float,
    seeds: NDArray[np.int64],
    orders: Indices,
    effort: Effort,
) -> None:
    """Rank each row. `orders` brings the warm starts in and takes the answers out."""
    most = backlogs.shape[1]
    width = padded(most)
    shape = (effort.slices, width)
    path = Path(np.empty(shape, np.float32), np.empty(most, np.intp), np.empty(2, np.int64))
    weight, field = np.empty(shape, np.float32), np.empty(shape, np.float32)
    item_weight, by_backlog = np.empty(most, np.float64), np.empty(most, np.intp)
    rho = math.exp(-beta)
    decay = np.empty((1, 2 * width), np.float32)
    decay[0, 0] = decay[0, width] = 0
    value, reach = 1.0, 0
    for distance in range(1, width):
        decay[0, width - distance] = decay[0, width + distance] = value
        if value > 0:
            reach = distance + 1
        value = value * rho if value > _NEGLIGIBLE else 0.0

    for row in range(len(sizes)):
        size, backlog = sizes[row], backlogs[row]
        if size == 0:
            continue
        order, ranked = orders[row, :size], by_backlog[:size]
        _sort(backlog, ranked)
        largest, smallest = backlog[ranked[0]], backlog[ranked[size - 1]]
        # Moving the larger of two neighbours ahead gains max q and costs at most this much, for
        # each unit of w between them. Where that always pays, the sort is the optimum.
        settled = largest == smallest or largest >= rho * (1 - math.pow(rho, size - 2.0))
        if settled:
            for rank in range(size):
                order[rank] = ranked[rank]
            continue
        for item in range(size):
            item_weight[item] = backlog[item] / largest
        slope, resolution = largest / rho, backlog_resolution(size)
        state = _State(
            item_weight, weight, field, decay, width, reach, size, slope, rho, resolution
        )
        if _energy(state, ranked) <= _energy(state, order):
            for rank in range(size):
                order[rank] = ranked[rank]
        spread = 1 - smallest / largest
        plan = backlog_schedule(size, effort, (1 - rho) * spread * spread)
        _anneal(state, path, order, seeds[row], plan)
        _restore_ties(backlog, order)
