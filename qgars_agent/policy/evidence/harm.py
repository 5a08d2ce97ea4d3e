"""Noticing that lowering has hurt a pod.

We cannot know why a container restarted, a pod failed or a readiness probe did. If the pod was
lowered at the time, we take the blame, and its whole workload is *spared*: left at the kubelet's
weight for 5 minutes, then for 10 if it happens again, and so on up to an hour. A Job's next attempt
is a new pod of the same workload, so it is spared too.
"""

from typing import NamedTuple

import numpy as np

from qgars_agent.policy.arrays import Bools, Ints, PerPod
from qgars_agent.policy.inputs import Observation, PodTable

# The news is late: probes must fail several times, and the pod list comes every few seconds.
_BLAME_SECONDS = 15.0
_FIRST_SPARED_SECONDS = 300.0
_LONGEST_SPARED_SECONDS = 3600.0
# A workload that has not been hurt for this long starts afresh.
_FORGET_SECONDS = 86400.0


class _Lowering(NamedTuple):
    at: float
    workload: str


class _Sparing(NamedTuple):
    until: float
    seconds: float


class Harm(PerPod):
    def __init__(self) -> None:
        self._now = 0.0
        self._last_lowered: dict[str, _Lowering] = {}
        """By UID, since a pod that has failed is no longer in the table."""
        self._spared: dict[str, _Sparing] = {}
        self._restarts: Ints = np.zeros(0, dtype=np.intp)
        self._ready: Bools = np.zeros(0, dtype=bool)

    def spared(self, table: PodTable) -> Bools:
        current = {name for name, sparing in self._spared.items() if sparing.until > self._now}
        if not current:
            return np.zeros(len(table.workload), dtype=bool)
        return np.array([name in current for name in table.workload], dtype=bool)

    def observe(self, table: PodTable, seen: Observation) -> tuple[str, ...]:
        """Returns the UIDs of the pods that were hurt in this epoch."""
        self._now += seen.unwatched_seconds + seen.seconds
        for index in np.flatnonzero(seen.lowered).tolist():
            self._last_lowered[table.uid[index]] = _Lowering(self._now, table.workload[index])
        self._last_lowered = {
            uid: lowering
            for uid, lowering in self._last_lowered.items()
            if self._now - lowering.at < _BLAME_SECONDS
        }
        # Batch pods turn NotReady in the ordinary course of their work.
        stumbled = (table.restarts > self._restarts) | self._ready & ~table.ready & ~table.batch
        self._restarts, self._ready = table.restarts, table.ready
        troubled = seen.failed | {table.uid[index] for index in np.flatnonzero(stumbled).tolist()}
        hurt = tuple(sorted(troubled & self._last_lowered.keys()))
        for uid in hurt:
            self._spare(self._last_lowered.pop(uid).workload)
        return hurt

    def _spare(self, workload: str) -> None:
        self._spared = {
            name: sparing
            for name, sparing in self._spared.items()
            if self._now - sparing.until < _FORGET_SECONDS
        }
        last = self._spared.get(workload, _Sparing(0.0, 0.0))
        # Several replicas that fail together are one incident.
        if last.until <= self._now:
            seconds = min(max(2 * last.seconds, _FIRST_SPARED_SECONDS), _LONGEST_SPARED_SECONDS)
            self._spared[workload] = _Sparing(self._now + seconds, seconds)
