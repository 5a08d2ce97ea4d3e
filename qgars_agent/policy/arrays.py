"""Array types. The last axis is always the pods, in arrival order."""

import math
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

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


class PerPod:
    """State whose arrays all hold one value a pod, and start at zero for a new pod."""

    def reindex(self, previous: Ints) -> None:
        for name, values in vars(self).items():
            if isinstance(values, np.ndarray):
                setattr(self, name, carry_over(values, previous))
