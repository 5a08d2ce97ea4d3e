"""A request stays a promise: over any 10 s, a pod that wants CPU gets 90% of its request.

That allows a shortfall of one second's worth of the request. Each pod runs up a debt while it gets
less than it is owed, and its weight climbs with the debt, reaching the kubelet's before the
allowance is spent. So it settles where it gets its request and no more, which matters: the floor
binds during the very bursts that make the tail.
"""

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints, carry_over, clamp
from qgars_agent.policy.busy import clearly_rests

# Just under 1, so that a pod whose limit equals its request can repay. It costs 0.1 s in 10 s.
_OWED = 0.99
# Seconds' worth. The remaining 0.1 s is for a late epoch, or a long one that hides a shortfall.
_ALLOWANCE = 0.8
_RAMP = 0.3


class FloorGuard:
    def __init__(self, epoch: float) -> None:
        self._full_at = _ALLOWANCE - epoch
        self._debt: Floats = np.zeros(0)

    def reindex(self, previous: Ints) -> None:
        self._debt = carry_over(self._debt, previous)

    def observe(
        self, request: Floats, use: Floats, wait: Floats, emptied: Bools, seconds: float
    ) -> None:
        # Pressure is an average over the pod's CPUs, so it scales use up to what was wanted.
        wanted = np.maximum(use + 2 * wait, use / np.maximum(1 - wait, 1e-3))
        wanted = np.where(wait > use, request, wanted)
        shortfall = (_OWED * np.minimum(request, wanted) - use) / np.maximum(request, 1e-3)
        # A pod that took a break or emptied its queue had all it asked for.
        shortfall = np.where(
            emptied | clearly_rests(use, wait), np.minimum(shortfall, -1), shortfall
        )
        self._debt = clamp(self._debt + shortfall * seconds, 0, 2 * _ALLOWANCE)

    def nearly_owed(self) -> Bools:
        return self._debt > (self._full_at - _RAMP) / 2

    def least_factors(self) -> Floats:
        """The part of its kubelet weight that each pod must keep."""
        return clamp((self._debt - self._full_at) / _RAMP + 1, 0, 1) ** 2
