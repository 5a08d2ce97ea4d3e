"""A request stays a promise: over any 10 s, a pod that wants CPU gets 90% of its request.

The *floor* is the part of its kubelet weight that a pod needs for that. It binds during the very
bursts that make the tail, so it binds as late as the promise allows. CPU is counted here in seconds
of the pod's request: a pod that is promised 9 in every 10 s can go without for 1.

Suppose that from now on the pod had the kubelet's weight on a full node. It would get some multiple
of its request, its *assured rate*. Its *slack* is what it would then have to spare in the worst
10 s that include this moment. As the slack runs out, the floor climbs to 1.

Where all CPUs are requested the assured rate is 1, so a starved pod's slack is gone after 1 s. At a
rate of 1.25, it can go without for 2.8 s and still get 7.2 · 1.25 = 9.
"""

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints, clamp
from qgars_agent.policy.evidence.demand import BREAK_BELOW, FLAT_OUT, SATURATED, hides_waits
from qgars_agent.policy.evidence.observer import Evidence
from qgars_agent.policy.inputs import Observation, PodTable
from qgars_agent.policy.tree.model import IDLE, QosTree, Weights

_WINDOW_SECONDS = 10.0
_PROMISED = 9.0
# A pod that gets its request is credited a little more than that. Otherwise one whose limit equals
# its request could never make up for a shortfall. Over a window this overstates by 0.1.
_CREDIT = 1.01
# Slack that is held back for that, for a late epoch, and for a long one that hides a shortfall.
_RESERVE = 0.2
# A pod that needs a CPU to itself, or several, needs more. Once it is raised, the kernel takes most
# of a second to move other threads out of its way.
_SPREADING_RESERVE = 0.25
# Above this many cores, a thread that shares its CPU falls short, and is slow to make that up.
_NEEDS_OWN_CPU = 0.8
# The floor climbs from 0 to 1 over this much slack.
_RAMP = 0.3
# The scheduler balances whole threads between CPUs, so a pod can get less than its weight's worth.
_ASSURED_PART = 0.9
_HIGHEST_ASSURED_RATE = 1.25
# Moments closer than this are kept as one, which bounds the cost with short epochs.
_HISTORY_STEP_SECONDS = 0.19
_ONE_MILLICORE = 1e-3

# The most missing CPU counts for this much more before we say that a pod slept.
_MISSING_MARGIN = 1.25
# A pod that took less than half of what it was offered, less one time slice, wanted no more.
_TAKEN_PART, _SLICE_CORES = 0.5, 0.03
# A pod that waits this much may be confined to a few CPUs, so idle ones were no offer to it.
_CONFINED_WAIT = 0.25


class Floor:
    def __init__(self, epoch: float) -> None:
        self._reserve = _RESERVE + epoch
        self._ages: Floats = np.zeros(0)
        """Of the moments at which a window that is still open began."""
        self._received: Floats = np.zeros((0, 0))
        """By each pod, since each of those moments."""

    def reindex(self, previous: Ints) -> None:
        # A new pod has been owed nothing so far.
        fresh = _CREDIT * self._ages[:, None]
        self._received = np.hstack([self._received, fresh])[:, previous]

    def slack(
        self, tree: QosTree, table: PodTable, seen: Observation, evidence: Evidence, burstable: int
    ) -> Floats:
        """Books the epoch, in which the group's weight was `burstable`."""
        peak = evidence.averages.peak_use
        # A pod that has only ever run one thread is promised 90% of one core, whatever it requests.
        threads = evidence.averages.threads()
        unit = np.maximum(np.minimum(table.request, threads), _ONE_MILLICORE)
        rate = np.maximum(_CREDIT * seen.use / unit, _CREDIT)
        if seen.lowered.any():
            missed = _missed(tree, table, seen, evidence, threads, burstable)
            rate = np.where(missed > 0, _CREDIT * np.maximum(1 - missed / unit, 0), rate)
        self._record(rate * seen.seconds, seen.seconds)

        assured = np.minimum(tree.parts(tree.kubelet, ~seen.pinned) * tree.cpus, peak)
        assured_rate = clamp(_ASSURED_PART * assured / unit, 1, _HIGHEST_ASSURED_RATE)
        to_come = np.maximum(_WINDOW_SECONDS - self._ages, 0)[:, None]
        worst = (self._received + to_come * assured_rate).min(axis=0)
        reserve = self._reserve + _SPREADING_RESERVE * (unit > _NEEDS_OWN_CPU)
        return np.asarray(np.minimum(worst, _WINDOW_SECONDS * assured_rate) - _PROMISED - reserve)

    def _record(self, received: Floats, seconds: float) -> None:
        if not self._ages.size or self._ages[-1] >= _HISTORY_STEP_SECONDS:
            self._ages = np.append(self._ages, 0)
            self._received = np.vstack([self._received, np.zeros_like(received)])
        self._ages += seconds
        self._received += received
        closed = np.count_nonzero(self._ages > _WINDOW_SECONDS)
        self._ages, self._received = self._ages[closed:], self._received[closed:]


def floor_factors(slack: Floats) -> Floats:
    return clamp(1 - slack / _RAMP, 0, 1) ** 2


def is_nearly_spent(slack: Floats) -> Bools:
    return slack < 2 * _RAMP - _RESERVE / 2


def _missed(
    tree: QosTree,
    table: PodTable,
    seen: Observation,
    evidence: Evidence,
    threads: Floats,
    burstable: int,
) -> Floats:
    """The cores of its request that each lowered pod may have wanted, and did not get."""
    use, wait = seen.use, evidence.wait
    missing = _most_missing(seen, evidence)
    slept = use + _MISSING_MARGIN * missing < BREAK_BELOW

    # A thread that never sleeps has a CPU while one is idle, and its weight's part otherwise.
    idle = max(1 - seen.utilisation, 0)
    by_weight = tree.parts(Weights(seen.weight, burstable), evidence.awake) * tree.cpus
    offered = idle + (1 - idle) * np.minimum(by_weight, 1)
    declined = (use < _TAKEN_PART * offered - _SLICE_CORES) & (wait < _CONFINED_WAIT)

    # A service that rests, on a node with room for its request, gets its work done all the same.
    room = use + idle * seen.cpus + use @ (seen.weight == IDLE)
    rests = use + missing < FLAT_OUT * threads
    only_delayed = ~evidence.background & rests & (room >= np.minimum(table.request, threads))

    content = slept | declined | only_delayed | evidence.emptied
    wanted = np.where(wait > use, table.request, np.minimum(use + missing, table.request))
    return np.asarray((wanted - use) * (seen.lowered & ~content))


def _most_missing(seen: Observation, evidence: Evidence) -> Floats:
    """The most cores that each pod can have waited for, however thinly its wait was spread."""
    if seen.wait is None:
        if seen.utilisation >= SATURATED:
            return np.full(len(seen.use), seen.cpus)
        return np.maximum(evidence.averages.peak_use - seen.use, 0)
    if hides_waits(seen):
        return np.where((seen.use > 0) | (seen.wait > 0), seen.cpus, 0.0)
    return seen.cpus * seen.wait
