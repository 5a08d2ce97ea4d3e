"""Whether a pod takes all the CPU it is offered.

Working steadily proves nothing: a healthy server can do that for ever. What sets a hog apart is
that it has no "enough". So a pod is *hungry* only when both of these hold:

1. It leaves nothing. Epoch after epoch it takes no break, and no CPU goes idle or to a lowered pod
   while it has a thread free to use it.
2. It takes what the kubelet's weights offer. No other pod gets much more than its own weight's
   worth, measured against this one.

Lowering a pod spoils the evidence, since a starved server has no breaks either. So the proof is
gathered at the kubelet's weight, and a lowered pod is released now and then for a *recheck*. If it
ever leaves CPU unused, it has drained its queue and is left alone for a long time.

On two CPUs, a pod that uses 1.4 cores beside services that use 0.6 has left nothing. One that uses
1.0 has left 0.4 cores idle, and is not hungry unless it has only one thread.
"""

import math

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, PerPod, clamp
from qgars_agent.policy.evidence.demand import ASLEEP_BELOW, NEARLY_ALL
from qgars_agent.policy.inputs import Observation

# A thread usually moves between two CPUs, and then shows half of its wait.
_WAIT_UNDERCOUNT = 2.0
# Use + wait that one thread cannot pass, and how long passing it is remembered.
_ONE_THREAD = 1.05
_THREADS_MEMORY_SECONDS = 60.0
# A second with CPU left over cancels this many seconds of proof.
_DISPROOF = 10.0

_RECHECK_SECONDS = 1.0
_FIRST_RECHECK_AFTER = 10.0
_RECHECK_BACKOFF = 3.0
_LONGEST_BETWEEN_RECHECKS = 300.0
# A hungry pod has drained once it has left CPU unused for this long. One odd epoch can be a stall
# of the machine, so the time is forgotten at this part of the rate at which it is counted.
_DRAINED_SECONDS = 0.5
_DRAIN_FORGETTING = 0.25
_LEFT_ALONE_SECONDS = 600.0


def leaves_cpu_unused(
    seen: Observation, wait: Floats, request: Floats, yielded: Bools, one_thread: Bools
) -> Bools:
    """`yielded` pods are lowered for others, so what they take past their request was on offer."""
    use = seen.use
    passed_on = seen.pools.total(np.maximum(use - request, 0) * yielded) * ~yielded
    runnable = use + _WAIT_UNDERCOUNT * wait
    # Some idle time is beyond a waiting pod's reach, since balancing takes a moment.
    idle = np.maximum(seen.pools.idle_cores - _WAIT_UNDERCOUNT * wait * np.maximum(use, 1), 0)
    takes_it_all = use >= NEARLY_ALL * (use + passed_on + idle)
    unused: Bools = (runnable < ASLEEP_BELOW) | ~(
        takes_it_all | one_thread & (runnable >= NEARLY_ALL)
    )
    return unused


def takes_its_share(use: Floats, request: Floats, among: Bools) -> Bools:
    """Had the pod wanted more, weights would have taken it from pods with more CPU per request."""
    takes = np.zeros(len(use), dtype=bool)
    if among.any():
        per_request = (use / request)[among, None] / NEARLY_ALL
        claimable = np.maximum(use - request * per_request, 0).sum(axis=1)
        takes[among] = use[among] >= NEARLY_ALL * (use[among] + claimable)
    return takes


class Hunger(PerPod):
    def __init__(self, proof_seconds: float) -> None:
        self.proof_seconds = proof_seconds
        self.hungry: Bools = np.zeros(0, dtype=bool)
        self.proof: Floats = np.zeros(0)
        """Seconds gathered so far."""
        self._drained: Floats = np.zeros(0)
        self._left_alone: Floats = np.zeros(0)
        """Seconds to go."""
        self._lowered_for: Floats = np.zeros(0)
        """Since the last recheck, and on through the next one."""
        self._rechecks: Floats = np.zeros(0)
        self._peak_demand: Floats = np.zeros(0)
        self._last_demand: Floats = np.zeros(0)

    @property
    def rechecking(self) -> Bools:
        return self.hungry & (self._lowered_for >= self._between_rechecks())

    @property
    def drained_lately(self) -> Bools:
        return self._left_alone > 0

    def observe(
        self, seen: Observation, request: Floats, mean_use: Floats, suspects: Bools, yielded: Bools
    ) -> None:
        """Only `suspects` can be found hungry. That takes pressure files."""
        seconds, wait = seen.seconds, seen.wait
        self._left_alone = np.maximum(self._left_alone - seconds, 0)
        if wait is None or not suspects.any():
            self.hungry, self.proof = np.zeros_like(suspects), np.zeros_like(request)
            return
        one_thread = self._has_one_thread(seen.use + wait, seconds)
        unused = leaves_cpu_unused(seen, wait, request, yielded, one_thread) | seen.throttled
        lowered = seen.lowered

        self._drained += np.where(unused, seconds, -_DRAIN_FORGETTING * seconds)
        self._drained = np.maximum(self._drained, 0) * self.hungry
        drained = self._drained >= _DRAINED_SECONDS
        self._left_alone[drained] = _LEFT_ALONE_SECONDS
        suspects = suspects & ~self.drained_lately

        # On a full node nobody leaves CPU unused, so a pod must also never have slept.
        never_slept = seen.use + _WAIT_UNDERCOUNT * wait >= NEARLY_ALL
        unproven = suspects & ~self.hungry & ~unused & never_slept
        took_all = takes_its_share(mean_use, request, unproven)
        # A pod that a declared weight holds down is falling behind because of us.
        gained = np.where(took_all, seconds * ~lowered, -_DISPROOF * seconds)
        self.proof = np.maximum(self.proof + gained, 0) * ~self.hungry
        self.hungry = suspects & (self.hungry | (self.proof >= self.proof_seconds))
        self._run_rechecks(lowered, seconds)

    def _has_one_thread(self, demand: Floats, seconds: float) -> Bools:
        # A late read inflates one epoch, so a peak must last two.
        faded = self._peak_demand * math.exp(-seconds / _THREADS_MEMORY_SECONDS)
        self._peak_demand = np.maximum(faded, np.minimum(demand, self._last_demand))
        self._last_demand = demand
        return self._peak_demand <= _ONE_THREAD

    def _run_rechecks(self, lowered: Bools, seconds: float) -> None:
        self._lowered_for = (
            self._lowered_for + seconds * (lowered | self.rechecking)
        ) * self.hungry
        between = self._between_rechecks()
        over = self._lowered_for >= between + _RECHECK_SECONDS
        self._lowered_for[over] = 0
        self._rechecks = (
            self._rechecks + (over & (between < _LONGEST_BETWEEN_RECHECKS))
        ) * self.hungry

    def _between_rechecks(self) -> Floats:
        return clamp(
            _FIRST_RECHECK_AFTER * _RECHECK_BACKOFF**self._rechecks, 0, _LONGEST_BETWEEN_RECHECKS
        )
