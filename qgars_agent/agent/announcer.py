"""Telling the operator what has changed, in the log and as Events on the Node."""

import structlog

from qgars_agent.agent.ranker import Events
from qgars_agent.telemetry.snapshot import Snapshot, State

log = structlog.get_logger()


class Announcer:
    def __init__(self, events: Events) -> None:
        self._events = events
        self._fallback_posted = False

    def announce(self, before: Snapshot, after: Snapshot, kubelet_fault: str | None) -> None:
        """`kubelet_fault` is why pods come from the API server, if somebody should look into it."""
        self._source(after.pod_source, kubelet_fault)
        if after.state is not before.state:
            log.info("state changed", state=after.state, was=before.state)
        if after.unrestored:
            if not before.unrestored:
                message = f"Some values of Q-GARS are still in force: {after.problem}"
                self._events.post("RestoreFailed", message, warning=True)
        elif after.state is not before.state or before.unrestored:
            self._state(after, before)
        if pods := after.hurt_pods():
            self._harm(", ".join(f"{pod.namespace}/{pod.name}" for pod in pods))

    def _source(self, source: str | None, kubelet_fault: str | None) -> None:
        if source == "api" and kubelet_fault and not self._fallback_posted:
            self._fallback_posted = True
            message = f"Pods come from the API server: {kubelet_fault}"
            self._events.post("PodSourceFallback", message, warning=False)
        elif source == "kubelet" and self._fallback_posted:
            self._fallback_posted = False
            self._events.post("PodSourceRecovered", "Pods come from the kubelet.", warning=False)

    def _state(self, after: Snapshot, before: Snapshot) -> None:
        if after.state is State.STANDING_DOWN:
            message = f"The kubelet's values stand: {after.problem}"
            self._events.post("StandingDown", message, warning=True)
        elif after.state is State.PAUSED:
            self._events.post("Paused", "The kubelet's values stand.", warning=False)
        elif before.state in (State.STANDING_DOWN, State.PAUSED) or before.unrestored:
            self._events.post("Recovered", "Q-GARS manages this node again.", warning=False)

    def _harm(self, pods: str) -> None:
        log.warning(
            "released pods that restarted, failed or lost readiness while lowered", pods=pods
        )
        message = f"Released after a restart, a failure or lost readiness while lowered: {pods}"
        self._events.post("PodHurt", message, warning=True)
