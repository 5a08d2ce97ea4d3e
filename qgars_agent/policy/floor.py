"""A request stays a promise: over any 10 s, a pod that wants CPU gets 90% of its request.

That allows a shortfall of one second's worth of the request. Each pod runs up a debt while it gets
less than it is owed. Before the debt can pass the allowance the pod returns to the kubelet's
weight, and it stays there until the debt is repaid.
"""

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints, carry_over
from qgars_agent.policy.backlog import RUNNABLE

# Just under 1, so that a pod whose limit equals its request can repay. It costs 0.2 s in 10 s.
_OWED = 0.98
# Seconds' worth. The remaining 0.1 s is for a late epoch.
_ALLOWANCE = 0.7


class FloorGuard:
    def __init__(self, epoch: float) -> None:
        self._trigger = _ALLOWANCE - epoch
        self._debt: Floats = np.zeros(0)
        self.owed: Bools = np.zeros(0, dtype=bool)

    def reindex(self, previous: Ints) -> None:
        self._debt = carry_over(self._debt, previous)
        self.owed = carry_over(self.owed, previous)

    def observe(self, request: Floats, use: Floats, wait: Floats, seconds: float) -> None:
        # Pressure is an average over the pod's CPUs, so it scales use up to what was wanted.
        wanted = np.maximum(use + wait, use / np.maximum(1 - wait, 1e-3))
        wanted = np.where(wait > RUNNABLE, request, wanted)
        shortfall = (_OWED * np.minimum(request, wanted) - use) / np.maximum(request, 1e-3)
        # A pod that took a break had all it asked for, so its debt drains.
        shortfall = np.where(use + wait >= RUNNABLE / 2, shortfall, np.minimum(shortfall, -1))
        self._debt = np.clip(self._debt + shortfall * seconds, 0, 2 * _ALLOWANCE)
        self.owed = (self._debt >= self._trigger) | (self.owed & (self._debt > 0))
