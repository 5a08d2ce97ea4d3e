"""How long and how hot each anneal runs. `qgars bench solver` measures these choices."""

import math
from typing import NamedTuple

from numba import types
from numba.extending import register_jitable

# Γ/t. The slices begin all but free (J = 0.002) and end bound together (J = 0.39).
FIRST_FIELD, LAST_FIELD = 3.0, 0.5


class Effort(NamedTuple):
    """What a caller may choose. Zero sweeps or reads means the default for the model's size."""

    sweeps: int = 0
    reads: int = 0
    slices: int = 4  # with one slice, this is classical annealing
    deadline: float = math.inf  # on CLOCK_MONOTONIC


EFFORT = types.NamedTuple([types.int64] * 3 + [types.float64], Effort)


class Schedule(NamedTuple):
    """Over each read, the temperature t and Γ/t both fall geometrically."""

    sweeps: int
    reads: int
    slices: int
    deadline: float
    first_temperature: float
    last_temperature: float


@register_jitable  # type: ignore[untyped-decorator]
def backlog_schedule(size: int, effort: Effort, unit: float) -> Schedule:
    """Small windows have deep, narrow minima, so they get several short reads from a hot start."""
    sweeps = effort.sweeps or min(size, 8 + size // 4, 24)
    reads = effort.reads or min(2 * size - 3, max(math.ceil(48 / size), 768 // (size * size)))
    hottest = max(0.03, 0.8 / size)
    return Schedule(sweeps, reads, effort.slices, effort.deadline, hottest * unit, 1e-4 * unit)


@register_jitable  # type: ignore[untyped-decorator]
def backlog_resolution(size: int) -> float:
    """Two weights are swapped only while their squared difference exceeds this times t."""
    return size * min(size, 16) / 256


@register_jitable  # type: ignore[untyped-decorator]
def general_schedule(size: int, effort: Effort) -> Schedule:
    """For a model scaled so that a typical swap changes its energy by a few units."""
    sweeps = effort.sweeps or max(8, min(100, 400_000 // (size * size)))
    reads = effort.reads or max(1, min(40, 320_000 // (size * size * size)))
    return Schedule(sweeps, reads, effort.slices, effort.deadline, 1.0, 0.1)
