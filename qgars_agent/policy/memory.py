"""From shares to `memory.low`."""

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints, PerPod, smooth
from qgars_agent.policy.ranking.shares import normalise

# A multiple of every page size, so the kernel reads back what was written.
_STEP = 1 << 20
_DEADBAND = 0.25


class MemoryPlanner(PerPod):
    """Reclaim is slow, so it follows the shares' average over its own period."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._shares: Floats = np.zeros(0)
        self._plan: Ints = np.zeros(0, dtype=np.intp)

    def observe(self, shares: Floats, seconds: float) -> None:
        self._shares = smooth(self._shares, shares, seconds, self._period)

    def plan(self, managed: Bools, budget: float) -> Ints:
        """Each pod's bytes. They sum to no more than `budget`."""
        budget = min(budget, 2.0**60)
        target = (normalise(self._shares, managed) * budget // _STEP).astype(np.intp) * _STEP
        kept = np.where(np.abs(target - self._plan) <= _DEADBAND * target, self._plan, target)
        # Where what is kept would not fit, keep only what is below its target.
        self._plan = kept if kept.sum() <= budget else np.minimum(kept, target)
        return self._plan
