"""How much memory each pod is protected for, and how much of that its groups may count on.

A pod that is not batch is protected for `memory_budget` of its own memory request. A favoured pod
gets up to twice that, and never more than its request. With a budget of 0.5, a service that
requests 8 GiB gets 4 GiB, whatever CPU it or its neighbours request.
"""

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints, PerPod, clamp, smooth
from qgars_agent.policy.ranking.shares import Allocation

# A multiple of every page size, so the kernel reads back what was written.
_STEP = 1 << 20
_DEADBAND = 0.1
_MOST_TILT = 2.0
# A petabyte. It keeps the sum over a node's pods within 64 bits.
LARGEST_REQUEST = 1 << 50
# Reclaim takes pages in batches, so a pod that is held at its protection dips below it by a batch.
_DIP_BYTES = 2 << 20
_DIP_PART = 1 / 256


class MemoryPlanner(PerPod):
    """Reclaim is slow, so it follows the shares' average over its own period."""

    def __init__(self, budget: float, period: float) -> None:
        self.budget = budget
        self.period = period
        self._lead: Floats = np.zeros(0)
        """The tilt that the shares give, less 1."""
        self._plan: Ints = np.zeros(0, dtype=np.intp)

    def observe(self, allocation: Allocation, peers: Bools, seconds: float) -> None:
        """`peers` are compared with each other. The rest neither gain a tilt nor give one."""
        peers = peers & (allocation.baseline > 0)
        gain = allocation.shares / np.where(peers, allocation.baseline, 1)
        self._lead = smooth(self._lead, _tilt(gain, peers) - 1, seconds, self.period)

    def plan(self, request: Ints, sla_weight: Floats, eligible: Bools) -> Ints:
        """Each pod's bytes. They sum to no more than the budget's part of all the requests."""
        total = self.budget * float(request.sum())
        most = request * eligible
        # The shares show ω only as far as the rank is trusted, and memory stalls earn it no trust.
        tilt = np.maximum(1 + self._lead, _tilt(sla_weight, eligible))
        wanted = np.minimum(self.budget * tilt, 1) * most
        # A tilt is paid for from batch work's part of the budget first, and then by every pod.
        if wanted.sum() > total:
            wanted *= total / wanted.sum()
        target = (wanted // _STEP).astype(np.intp) * _STEP
        near = (np.abs(target - self._plan) <= _DEADBAND * target) & (self._plan <= most)
        kept = np.where(near, self._plan, target)
        # Where what is kept would not fit, keep only what is below its target.
        self._plan = kept if kept.sum() <= total else np.minimum(kept, target)
        return self._plan


def _tilt(favour: Floats, peers: Bools) -> Floats:
    """How far each pod stands above its peers' mean. Standing below it costs nothing."""
    if not (total := float(favour[peers].sum())):
        return np.ones(len(favour))
    return clamp(favour * peers * (np.count_nonzero(peers) / total), 1, _MOST_TILT)


class ProtectedUse(PerPod):
    """The memory that each pod both uses and is protected for.

    That is all that its groups may hold: the kernel hands the rest of a group's protection to
    whichever members have the most unprotected memory, which is batch work.

    Following every dip would wear the protection away, since each lower value lets reclaim take
    the next batch. So small changes wait for the period's end, and then its peak counts.
    """

    def __init__(self) -> None:
        self.counted: Ints = np.zeros(0, dtype=np.intp)
        self._peak: Ints = np.zeros(0, dtype=np.intp)

    def observe(self, protected_use: Ints, *, period_ends: bool) -> None:
        dip = np.maximum(_DIP_PART * protected_use, _DIP_BYTES)
        peak = np.maximum(self._peak, protected_use)
        peak = np.where(peak - protected_use > dip, protected_use, peak)
        moved = np.abs(self.counted - protected_use) > dip
        self.counted = peak if period_ends else np.where(moved, protected_use, self.counted)
        self._peak = np.zeros_like(peak) if period_ends else peak
