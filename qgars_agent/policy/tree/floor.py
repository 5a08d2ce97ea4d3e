"""A request stays a promise: over any 10 s, a pod that wants CPU gets 90% of its request.

The floor binds during the very bursts that make the tail, so it should bind as late as the promise
allows. Suppose that from now on the pod had the kubelet's weight on a saturated node. It would
still get some multiple of its request, its *sure rate*. Its *slack* is what it would then have to
spare in the worst 10 s that include this moment. As the slack runs out, its weight climbs back to
the kubelet's.

On a node whose CPUs are all requested, the sure rate is 1 and a pod can go without for one second.
With CPU unrequested it can make up for a longer burst afterwards.
"""

import math

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints, carry_over, clamp
from qgars_agent.policy.demand import took_a_break, wanted_cores
from qgars_agent.policy.inputs import Observation

# Amounts of CPU are in seconds' worth of the pod's request.
_WINDOW_SECONDS = 10.0
_PROMISED = 9.0
# Just over 1, so that a pod whose limit equals its request can repay. It costs 0.1 in a window.
_CREDIT = 1.01
# Held back for a late epoch, or a long one that hides a shortfall.
_RESERVE = 0.2
# The weight climbs over this much slack.
_RAMP = 0.3
# The scheduler balances whole threads between CPUs, so a pod can get less than its weight's worth.
_SURE_PART = 0.9
_HIGHEST_SURE_RATE = 1.25
# A pod is counted on to use no more than it has lately shown that it can.
_PEAK_MEMORY_SECONDS = 30.0
# Moments closer than this are kept as one, which bounds the cost with short epochs.
_HISTORY_STEP_SECONDS = 0.19
_ONE_MILLICORE = 1e-3


class FloorGuard:
    def __init__(self, epoch: float) -> None:
        self._reserve = _RESERVE + epoch
        self._ages: Floats = np.zeros(0)
        """Of the moments at which a window that is still open began."""
        self._received: Floats = np.zeros((0, 0))
        """By each pod, since each of those moments."""
        self._peak_use: Floats = np.zeros(0)
        self._last_use: Floats = np.zeros(0)
        self._slack: Floats = np.zeros(0)

    def reindex(self, previous: Ints) -> None:
        # A new pod has been owed nothing so far.
        fresh = _CREDIT * self._ages[:, None]
        self._received = np.hstack([self._received, fresh])[:, previous]
        self._peak_use = carry_over(self._peak_use, previous)
        self._last_use = carry_over(self._last_use, previous)

    def observe(self, request: Floats, seen: Observation, wait: Floats, emptied: Bools) -> None:
        use, unit = seen.use, np.maximum(request, _ONE_MILLICORE)
        wanted = np.where(wait > use, request, np.minimum(wanted_cores(use, wait), request))
        # What it did not want of its request counts as received.
        rate = _CREDIT * (use + unit - wanted) / unit
        # We promise no more than a pod asks for, or than it gets at the kubelet's weight.
        kept = emptied | took_a_break(use, wait) | (seen.weight >= seen.kubelet_weight)
        rate = np.where(kept, np.maximum(rate, _CREDIT), rate)
        self._record(rate * seen.seconds, seen.seconds)

        to_come = np.maximum(_WINDOW_SECONDS - self._ages, 0)[:, None]
        sure_rate = self._sure_rate(unit, seen)
        worst = np.minimum(
            (self._received + to_come * sure_rate).min(axis=0), _WINDOW_SECONDS * sure_rate
        )
        self._slack = worst - _PROMISED - self._reserve

    def nearly_owed(self) -> Bools:
        return self._slack < 2 * _RAMP - _RESERVE / 2

    def least_factors(self) -> Floats:
        """The part of its kubelet weight that each pod must keep."""
        return clamp(1 - self._slack / _RAMP, 0, 1) ** 2

    def _record(self, received: Floats, seconds: float) -> None:
        if not self._ages.size or self._ages[-1] >= _HISTORY_STEP_SECONDS:
            self._ages = np.append(self._ages, 0)
            self._received = np.vstack([self._received, np.zeros_like(received)])
        self._ages += seconds
        self._received += received
        closed = np.count_nonzero(self._ages > _WINDOW_SECONDS)
        self._ages, self._received = self._ages[closed:], self._received[closed:]

    def _sure_rate(self, unit: Floats, seen: Observation) -> Floats:
        # A late read inflates one epoch, so a peak must last two.
        faded = self._peak_use * math.exp(-seen.seconds / _PEAK_MEMORY_SECONDS)
        self._peak_use = np.maximum(faded, np.minimum(seen.use, self._last_use))
        self._last_use = seen.use
        sharing = ~seen.pinned
        outside_pods = max(seen.cpus * seen.utilisation - seen.use[sharing].sum(), 0)
        part = seen.kubelet_weight / max(seen.kubelet_weight[sharing].sum(), 1)
        cores = _SURE_PART * np.minimum(part * (seen.cpus - outside_pods), self._peak_use)
        return clamp(cores / unit, 1, _HIGHEST_SURE_RATE)
