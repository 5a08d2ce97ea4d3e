"""The pods' queue gauges, lined up with the tracked pods. Scraped only under contention."""

from collections.abc import Container, Mapping, Sequence
from typing import Protocol

import numpy as np

from qgars_agent.cgroups.tracker import TrackedPod
from qgars_agent.kube.pod import GaugeTarget
from qgars_agent.policy.arrays import Floats
from qgars_agent.policy.node_policy import Decision


class Gauges(Protocol):
    def watch(self, targets: Mapping[str, GaugeTarget]) -> None: ...

    def hurry(self, uids: Container[str]) -> None: ...

    def readings(self) -> dict[str, float]: ...


class Queues:
    def __init__(self, gauges: Gauges, *, enabled: bool) -> None:
        self._gauges = gauges
        self.enabled = enabled
        self._uids: list[str] = []
        self._targets: dict[str, GaugeTarget] = {}
        self._scraping = False

    def follow(self, tracked: Sequence[TrackedPod]) -> None:
        self._uids = [entry.pod.uid for entry in tracked]
        self._targets = {
            entry.pod.uid: entry.pod.gauge
            for entry in tracked
            if entry.pod.gauge and not entry.skipped and self.enabled
        }
        self._gauges.watch(self._targets if self._scraping else {})

    def depths(self) -> Floats:
        """NaN for a pod without a fresh reading."""
        if not (self._targets and (readings := self._gauges.readings())):
            return np.full(len(self._uids), np.nan)
        return np.array([readings.get(uid, np.nan) for uid in self._uids])

    def prepare(self, decision: Decision | None) -> None:
        """Ask for the readings that the next epoch will need."""
        contended = decision is not None and decision.contended
        if contended != self._scraping:
            self._scraping = contended
            self._gauges.watch(self._targets if contended else {})
        if decision and self._targets:
            self._gauges.hurry({self._uids[index] for index in np.flatnonzero(decision.queueing)})
