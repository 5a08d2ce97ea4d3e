"""Any c, Q and g, where a swap is priced in O(1) and followed in O(K²).

Each slice keeps field[v, r]: the cost of item v at rank r, against all items where they stand.
Q and g have no diagonal here; the caller folds it into c.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from qgars_agent.solver.kernel.anneal import annealer
from qgars_agent.solver.kernel.jit import entry, inner, outer
from qgars_agent.solver.kernel.lanes import WIDTH, load, store
from qgars_agent.solver.kernel.schedule import EFFORT, Effort, general_schedule
from qgars_agent.solver.kernel.sweep import Indices, Path, Table, padded, sweeper

Matrix = NDArray[np.float64]


class _State(NamedTuple):
    c: Matrix
    q: Matrix
    g: Matrix
    g_rows: Table  # g, then its transpose, padded to whole lanes
    field: Table  # [slice · size + item, rank]
    changes: Table  # scratch for one block
    size: int


@inner
def _start(state: _State, order: Indices) -> None:
    size, field = state.size, state.field
    for item in range(size):
        for rank in range(padded(size)):
            field[item, rank] = state.c[item, rank] if rank < size else 0.0
        for block in range(0, size, WIDTH):
            total = load(field, item, block)
            for s in range(size):
                total = total + load(state.g_rows, size + s, block) * state.q[item, order[s]]
                total = total + load(state.g_rows, s, block) * state.q[order[s], item]
            for row in range(item, field.shape[0], size):
                store(field, row, block, total)


@inner
def _deltas(state: _State, items: Table, p: int, i: int, block: int, t: float) -> tuple[Any, int]:
    field, top = state.field, p * state.size
    a = int(items[p, i])
    for j in range(block, block + WIDTH):
        change = math.inf
        if i < j < state.size:
            b = int(items[p, j])
            change = field[top + a, j] - field[top + a, i] + field[top + b, i] - field[top + b, j]
            change += (state.q[a, b] + state.q[b, a]) * (state.g[i, j] + state.g[j, i])
        state.changes[0, j - block] = change
    return load(state.changes, 0, 0), -1


@inner
def _swap(state: _State, items: Table, p: int, i: int, j: int) -> None:
    size, q, g = state.size, state.q, state.g_rows
    a, b = int(items[p, i]), int(items[p, j])
    for block in range(0, size, WIDTH):
        towards = load(g, size + i, block) - load(g, size + j, block)
        away = load(g, i, block) - load(g, j, block)
        for item in range(size):
            shift = towards * (q[item, b] - q[item, a]) + away * (q[b, item] - q[a, item])
            row = p * size + item
            store(state.field, row, block, load(state.field, row, block) + shift)


@outer
def _energy(state: _State, order: Indices) -> float:
    total = 0.0
    for r in range(state.size):
        row = state.c[order[r], r]
        for s in range(state.size):
            row += state.g[r, s] * state.q[order[r], order[s]]
        total += row
    return total


_sweep = sweeper(_deltas, _swap)
_anneal = annealer(_start, _sweep, _energy)
_MATRIX = types.float64[:, ::1]


@entry(types.void(_MATRIX, _MATRIX, _MATRIX, types.int64, types.intp[::1], EFFORT))
def improve(c: Matrix, q: Matrix, g: Matrix, seed: int, order: Indices, effort: Effort) -> None:
    """Anneal from `order`, and leave the best order found in it."""
    size = len(order)
    width, plan = padded(size), general_schedule(size, effort)
    g_rows = np.empty((2 * size, width), np.float32)
    for r in range(size):
        for s in range(width):
            g_rows[r, s] = g[r, s] if s < size else 0.0
            g_rows[size + r, s] = g[s, r] if s < size else 0.0
    field = np.empty((plan.slices * size, width), np.float32)
    state = _State(c, q, g, g_rows, field, np.empty((1, WIDTH), np.float32), size)
    items = np.empty((plan.slices, width), np.float32)
    _anneal(state, Path(items, np.empty(size, np.intp), np.empty(2, np.int64)), order, seed, plan)
