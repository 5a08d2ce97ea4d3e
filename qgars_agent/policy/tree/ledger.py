"""The ledger: what each pod is owed, in seconds of its own work.

**A request stays a promise.** Over any 10 s, a pod that wants CPU gets 9 seconds of its request.
Raising it spoils the very bursts that make the tail, so that happens as late as the promise allows.
Suppose that from now on it had the kubelet's weight in a full pool. It would get some multiple of
its request, its *assured rate*. Its *slack* is what it would then have to spare in the worst 10 s
that include this moment. At a rate of 1, a starved pod's slack is gone after 1 s. At 1.25 it can go
without for 2.8 s, and still get 7.2 · 1.25 = 9.

**A pod that is behind gives up none of its CPU,** and 10 s is far too long for a service. Whatever
it gets less than the kubelet's weights would give it piles up as a *queue*. A pod of size 10 that
is left 6 cores has 40 ms more after each 100 ms. Past 60 ms it is *crowded*, and is raised.
"""

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints, PerPod, clamp
from qgars_agent.policy.evidence.demand import NEARLY_ALL
from qgars_agent.policy.evidence.observer import Evidence
from qgars_agent.policy.inputs import Observation, PodTable
from qgars_agent.policy.ranking.urgency import HEAVY_SIZE
from qgars_agent.policy.tree.group import following_weight
from qgars_agent.policy.tree.model import QosTree, Weights, strength, whole

_WINDOW_SECONDS, _PROMISED = 10.0, 9.0
# A pod that gets its request is credited a little more. Otherwise one whose limit equals its
# request could never make up for a shortfall.
_CREDIT = 1.01
# Slack that is held back for that credit and for a late epoch. Moments closer than this are booked
# as one.
_RESERVE = 0.19
# Once a pod that needs whole CPUs is raised, the kernel takes a while to clear them for it.
_CLEARING_RESERVE, _NEEDS_OWN_CPU = 0.25, 0.8
_HIGHEST_ASSURED_RATE = 1.25
# With less slack than this a pod is raised. It stays so until it has half of the most it can have.
_RAISE_BELOW = 0.12

# Light pods only take their CPU sooner, so a pod with this part of its due builds no queue.
_ENOUGH = 0.95
_CROWDED_QUEUE = 0.06
# Surges come in runs, so a pod keeps its weight for this long after it was last crowded.
_CROWDED_SECONDS = 5.0
# An agent whose epochs are this late on average, over that time, could not give it back in time.
_TOO_LATE = 0.15


class Ledger(PerPod):
    def __init__(self, epoch: float) -> None:
        self.epoch = epoch
        self._windows = _Windows()
        self.floor: Floats = np.zeros(0)
        """The least weight that keeps the pod's request; 0 while it has slack."""
        self.tight: Bools = np.zeros(0, dtype=bool)
        """May have to be raised within an epoch or two."""
        self._queue: Floats = np.zeros(0)
        self._crowded_for: Floats = np.zeros(0)
        self._late = 0.0

    @property
    def crowded(self) -> Bools:
        return self._crowded_for > 0

    def reindex(self, previous: Ints) -> None:
        super().reindex(previous)
        self._windows.reindex(previous)

    def book_requests(
        self, tree: QosTree, table: PodTable, seen: Observation, evidence: Evidence
    ) -> None:
        use, demand, threads = seen.use, evidence.demand.most, evidence.history.threads()
        # A pod that has only ever run one thread is promised 90% of one core, whatever it requests.
        promise = np.maximum(np.minimum(table.request, threads), np.finfo(np.float32).eps)
        missed = np.maximum(np.minimum(demand, table.request) - use, 0) * seen.lowered
        rate = np.where(
            missed > 0, np.maximum(1 - missed / promise, 0), np.maximum(use / promise, 1)
        )
        # A service that rests has served every request, however long each one waited.
        rests = ~evidence.background & (demand <= use) & (use < NEARLY_ALL * threads)
        self._windows.book(_CREDIT * rate, rests, seen.seconds)

        assured = np.minimum(tree.assured(tree.kubelet, ~seen.pinned), evidence.history.peak)
        assured_rate = clamp(NEARLY_ALL * assured / promise, 1, _HIGHEST_ASSURED_RATE)
        reserve = _RESERVE + self.epoch + _CLEARING_RESERVE * (promise > _NEEDS_OWN_CPU)
        slack = self._windows.worst(assured_rate) - _PROMISED - reserve
        # A starved pod's CPU grows more slowly than its weight, so it gets twice the proportion.
        # With no slack left, nothing is risked.
        enough = 2 * strength(seen.weight) * assured_rate / np.maximum(rate, np.finfo(float).eps)
        enough = np.where(slack > 0, enough * (slack < _RAISE_BELOW) * (missed > 0), np.inf)
        most = _WINDOW_SECONDS * assured_rate - _PROMISED - reserve
        floor = np.maximum(self.floor * (slack < most / 2), np.ceil(enough))
        self.floor = np.minimum(floor, tree.kubelet.pods)
        self.tight = seen.lowered & (slack < _RAISE_BELOW + _RESERVE)

    def book_lateness(self, seconds: float, planned: float) -> None:
        self._late += (seconds - planned - self._late) * min(seconds / _CROWDED_SECONDS, 1)

    def book_queues(
        self,
        tree: QosTree,
        seen: Observation,
        evidence: Evidence,
        behind: Bools,
        in_force: Weights,
        prior: Floats,
    ) -> None:
        """The `prior`'s factors count too, so that a pod stays raised while it would be crowded."""
        demand = evidence.demand.likely
        got = due = demand
        if behind.any() and tree.full_pools(demand):
            pods = whole(tree.kubelet.pods, prior)
            trusted = Weights(pods, max(round(following_weight(tree, evidence, pods)), 1))
            due = tree.cores(tree.kubelet, demand)
            got = np.minimum(tree.cores(in_force, demand), tree.cores(trusted, demand))
        pace = np.maximum(np.maximum(evidence.history.size, seen.use), HEAVY_SIZE)
        # A pod that got all it wanted has no queue left.
        queue = (
            (self._queue + (_ENOUGH * due - got) / pace * seen.seconds) * (got < demand) * behind
        )
        self._queue = clamp(queue, 0, _CROWDED_QUEUE)
        crowded = (queue > _CROWDED_QUEUE) | behind & (self._late > _TOO_LATE)
        waned = self._crowded_for - seen.seconds - seen.unwatched_seconds
        self._crowded_for = np.where(crowded, _CROWDED_SECONDS, waned)
        self.tight |= (queue > 0) & seen.lowered


class _Windows:
    """What each pod has received in every window of 10 s that is still open."""

    def __init__(self) -> None:
        self._ages: Floats = np.zeros((0, 1))
        self._received: Floats = np.zeros((0, 0))

    def reindex(self, previous: Ints) -> None:
        # A new pod has been owed nothing so far.
        self._received = np.hstack([self._received, _CREDIT * self._ages])[:, previous]

    def book(self, rate: Floats, settled: Bools, seconds: float) -> None:
        if not self._ages.size or self._ages[-1, 0] >= _RESERVE:
            self._ages = np.vstack([self._ages, [0]])
            self._received = np.vstack([self._received, np.zeros_like(rate)])
        closed = np.count_nonzero(self._ages[:-1] + seconds > _WINDOW_SECONDS)
        self._ages = self._ages[closed:] + seconds
        self._received = np.maximum(self._received[closed:] + rate * seconds, self._ages * settled)

    def worst(self, rate_to_come: Floats) -> Floats:
        open_ones = self._received + (_WINDOW_SECONDS - self._ages) * rate_to_come
        return np.asarray(np.minimum(open_ones.min(axis=0), _WINDOW_SECONDS * rate_to_come))
