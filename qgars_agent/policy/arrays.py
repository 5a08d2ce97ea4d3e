"""Array types. The last axis is always the pods, in arrival order."""

import math
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

_STEPS_TO_MOVE = 1.5

_Scalar = TypeVar("_Scalar", bound=np.generic)


def carry_over(values: NDArray[_Scalar], previous: Ints, fresh: float = 0) -> NDArray[_Scalar]:
    """Per-pod state for a new pod list. `previous` is each pod's old index, or -1 if it is new."""
    return np.append(values, np.array(fresh, dtype=values.dtype))[previous]


def pick(values: NDArray[_Scalar], indices: Ints) -> NDArray[_Scalar]:
    """`np.take_along_axis` over the pods, without its overhead for a single node."""
    return values[indices] if values.ndim == 1 else np.take_along_axis(values, indices, axis=-1)


def clamp(values: Floats, low: float, high: float) -> Floats:
    """`np.clip`, at a fraction of its overhead on short arrays."""
    return np.minimum(np.maximum(values, low), high)


def smooth(average: Floats, sample: Floats, seconds: float, horizon: float) -> Floats:
    """An exponential average that does not depend on the length of an epoch."""
    moved: Floats = average + (sample - average) * -math.expm1(-seconds / horizon)
    return moved


def in_steps(wanted: Floats, last: Floats) -> Floats:
    """A factor of at most 1 that holds still: a power of √2, which moves only for a real change.

    From 1, a wanted 0.65 changes nothing, and a wanted 0.55 gives 0.5.
    """
    steps, last_steps = -2 * np.log2(wanted), -2 * np.log2(np.where(last > 0, last, 1))
    holds = (np.abs(steps - last_steps) < _STEPS_TO_MOVE) & (wanted < 1)
    return np.exp2(-np.rint(np.where(holds, last_steps, steps)) / 2)


class PerPod:
    """State whose arrays all hold one value a pod, and start at zero for a new pod."""

    def reindex(self, previous: Ints) -> None:
        for name, values in vars(self).items():
            if isinstance(values, np.ndarray):
                setattr(self, name, carry_over(values, previous))
