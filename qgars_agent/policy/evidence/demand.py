"""Demand: what each pod would have used if nothing had held it back.

*Use* is cores consumed. *Wait* is the pod's CPU pressure: the part of the time in which one of its
tasks waited for a CPU. The kernel averages it over the CPUs that the pod touched, so it is no
number of cores. A thread that waits all the time shows 1 on one CPU, and 0.125 if it moves among
eight. In a pool of 16 CPUs a wait of 0.1 can thus stand for anything up to 1.6 cores.

A pod that we may be starving gets the benefit of that doubt. A service that only waits for its
turns gets its work done all the same, so its demand is its use.
"""

import math

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, PerPod, clamp, smooth
from qgars_agent.policy.inputs import Observation
from qgars_agent.policy.pools import Pools
from qgars_agent.policy.tree.model import QosTree, Weights

NEARLY_ALL = 0.9
"""The counters are not read at one instant, and the kernel's balancing is not perfect."""
ASLEEP_BELOW = 0.45
"""Cores. A pod that wanted less than this had nothing to run for a good part of the epoch."""
RECENT_SECONDS = 1.0

# Cores. Below this a pod does nothing worth the name.
_TRACE = 0.002
_SIZE_SECONDS = 10.0
_PEAK_SECONDS = 30.0
# From this wait, a pod that is nearly always runnable is evidently held back.
_LONG_WAIT = 0.25
# A pod that took less than this part of what it was offered, less a time slice, wanted no more.
_TAKEN_PART, _SLICE_CORES = 0.5, 0.03
# A service that is held back is expected to want this much more, since it has a queue to work off.
_HEADROOM = 1.25


def hides_waits(pools: Pools) -> Bools:
    """The kernel rounds each CPU's time down to whole ticks, so a large, full pool may show 0."""
    return (pools.utilisation >= NEARLY_ALL) & (pools.reach > 2)


def visible_wait(seen: Observation) -> Floats:
    """Without pressure files, every pod that runs in a full pool is taken to wait a little."""
    if seen.wait is not None:
        return seen.wait
    return np.minimum(seen.use + seen.lowered, _LONG_WAIT / 2) * (
        seen.pools.utilisation >= NEARLY_ALL
    )


class History(PerPod):
    """What each pod has done lately."""

    def __init__(self) -> None:
        self.age: Floats = np.zeros(0)
        self.use: Floats = np.zeros(0)
        self.wait: Floats = np.zeros(0)
        self.size: Floats = np.zeros(0)
        """Cores used over about 10 s."""
        self.peak: Floats = np.zeros(0)
        self._last_use: Floats = np.zeros(0)

    def observe(self, seen: Observation, wait: Floats) -> None:
        use, seconds = seen.use, seen.seconds
        self.age = self.age + seconds
        self.use = smooth(self.use, use, seconds, RECENT_SECONDS)
        # No weight helps a pod that waits for its own limit, or for itself on CPUs of its own.
        # Throttling is reported late, so the whole average is forgotten.
        self.wait = smooth(self.wait, wait, seconds, RECENT_SECONDS) * ~(
            seen.throttled | seen.pinned
        )
        horizon = max(_SIZE_SECONDS, seconds)
        self.size = self.size + (use - self.size) * seconds / np.minimum(self.age, horizon)
        # A late read inflates one epoch, so a peak must last two.
        faded = self.peak * math.exp(-seconds / _PEAK_SECONDS)
        self.peak, self._last_use = np.maximum(faded, np.minimum(use, self._last_use)), use

    def awake(self) -> Bools:
        return self.size + self.wait >= _TRACE

    def threads(self) -> Floats:
        """How many threads the pod has lately been seen to run at once, at least."""
        return np.maximum(np.ceil(self.peak - _SLICE_CORES), 1)

    def backlog(self) -> Floats:
        """Seconds waited for each second run. A pod on several CPUs runs all the time."""
        return self.wait / clamp(self.use, 5 * _TRACE, 1)


class Demand(PerPod):
    def __init__(self) -> None:
        self.most: Floats = np.zeros(0)
        """The most that each pod can have wanted in this epoch. Promises are kept by this."""
        self.likely: Floats = np.zeros(0)
        self.shown: Floats = np.zeros(0)
        """What it took when it was last content, or more since. It surely wants this much."""

    def observe(
        self,
        seen: Observation,
        history: History,
        tree: QosTree,
        in_force: Weights,
        background: Bools,
        emptied: Bools,
    ) -> None:
        """`emptied` pods have a gauge that shows no work left."""
        use, pools = seen.use, seen.pools
        full = pools.utilisation >= NEARLY_ALL
        if (wait := seen.wait) is None:
            wait, missing = np.zeros(len(use)), np.where(full, pools.reach, history.peak - use)
        else:
            missing = pools.reach * np.maximum(wait, hides_waits(pools) & (use + wait > 0))

        # A thread that never sleeps has a CPU while one is idle, and its weight's part otherwise.
        by_weight = np.minimum(tree.assured(in_force, history.awake()), 1)
        offered = 1 - pools.utilisation * (1 - by_weight)
        declined = (use < _TAKEN_PART * offered - _SLICE_CORES) & (wait < _LONG_WAIT)
        content = declined | emptied | (use + missing < ASLEEP_BELOW) | (missing <= 0)
        # A light pod is runnable for a whole epoch whenever it meets one long request. So that has
        # to last before it is taken for demand, unless a service is lowered and could pay for it.
        group_lowered = tree.burstable & (in_force.burstable < tree.kubelet.burstable)
        at_risk = group_lowered | (seen.lowered & ~background).any()
        lasts = at_risk | (history.use + history.wait >= 1 - _LONG_WAIT)
        evident = (wait >= _LONG_WAIT) & (use + wait >= 1 - _LONG_WAIT) & lasts
        doubted = background | evident
        if full.any():
            # A service can only have been held back if its weight would not have got it more.
            more = np.where(background & ~content, use + missing, _HEADROOM * use)
            doubted |= full & (tree.cores(in_force, more) < more)
        held_back = doubted & ~content

        self.most = use + missing * held_back
        runnable = use + wait * np.maximum(use, 1) * evident
        expected = np.max([_HEADROOM * use, history.size, runnable], axis=0) - pools.idle_cores
        self.likely = np.where(background, self.most, np.clip(expected, use, self.most))
        # Without pressure files, a pod that pauses in a full pool looks starved.
        self.shown = np.maximum(use, self.shown * held_back * (seen.wait is not None))
