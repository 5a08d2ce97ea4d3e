"""Weights that stay put.

From Kubernetes 1.36 each change that the kubelet notices costs a write to the API server. So a
cgroup is lowered once for free in each spell of contention, and beyond that a node lowers 15
weights a minute. A raise is never held back, and there is about one for each lowering.
"""

import numpy as np

from qgars_agent.policy.arrays import Bools, Ints

_LOWERINGS_A_MINUTE = 15.0
_MOST_SAVED = 8.0


class WriteBudget:
    def __init__(self) -> None:
        self._saved = _MOST_SAVED

    def refill(self, seconds: float) -> None:
        self._saved = min(self._saved + seconds * _LOWERINGS_A_MINUTE / 60, _MOST_SAVED)

    def allow(self, wanted: Ints, last: Ints, free: Bools, urgent: Bools) -> Ints:
        """The largest steps go first. Half of the savings are kept for the `urgent` ones."""
        allowed, charged = wanted.copy(), np.flatnonzero((wanted < last) & ~free)
        for index in sorted(charged.tolist(), key=lambda i: (not urgent[i], wanted[i] - last[i])):
            if self._saved >= (1 if urgent[index] else _MOST_SAVED / 2):
                self._saved -= 1
            else:
                allowed[index] = last[index]
        return allowed
