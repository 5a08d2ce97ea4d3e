"""The pods that were hurt of late. Unlike a pod's other series, this one outlives the pod."""

import time

from prometheus_client.core import Metric

from qgars_agent.telemetry.families import POD_LABELS, family
from qgars_agent.telemetry.snapshot import Snapshot

_REMEMBERED_SECONDS = 900.0


class RecentHarm:
    def __init__(self) -> None:
        self._hurt: dict[tuple[str, str], tuple[float, float]] = {}
        """When, by the loop's clock and by the calendar. Replaced whole: scrapes read it."""

    def note(self, snapshot: Snapshot) -> None:
        oldest = snapshot.at - _REMEMBERED_SECONDS
        hurt = {name: times for name, times in self._hurt.items() if times[0] > oldest}
        for pod in snapshot.hurt_pods():
            hurt[pod.namespace, pod.name] = snapshot.at, time.time()
        self._hurt = hurt

    def gauge(self) -> Metric:
        return family(
            "pod_hurt_timestamp_seconds",
            "When the pod was released after a restart or lost readiness. Kept for 15 minutes.",
            POD_LABELS,
            ((name, timestamp) for name, (_, timestamp) in self._hurt.items()),
        )
