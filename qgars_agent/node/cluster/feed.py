"""This node's pods, refreshed off the control path."""

import threading
import time
from dataclasses import dataclass
from typing import Literal

import structlog

from qgars_agent.config.model import Settings
from qgars_agent.node.cluster.endpoint import kubelet_endpoint
from qgars_agent.node.cluster.errors import OnError, SourceError
from qgars_agent.node.cluster.kubelet import KubeletSource
from qgars_agent.node.cluster.podlist import Roster
from qgars_agent.node.cluster.worker import Worker
from qgars_agent.node.pod import Pod

__all__ = ["PodFeed", "PodList", "SourceError"]

log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class PodList:
    pods: tuple[Pod, ...]
    """In UID order; the same object for as long as nothing changes."""
    source: Literal["kubelet", "api"]
    fetched_at: float
    """`time.monotonic()` of the last confirmation."""


class PodFeed(Worker):
    def __init__(self, settings: Settings, on_error: OnError) -> None:
        super().__init__("pod-feed", on_error)
        endpoint = kubelet_endpoint(settings)
        if endpoint is None:
            raise ValueError("no pod source: set kubelet_url")
        self._kubelet = KubeletSource(endpoint, min(10, max(1, settings.pod_list_max_age / 3)))
        self._period = settings.pod_refresh
        self._roster = Roster(on_error)
        self._lock = threading.Lock()
        self._failure: str | None = None
        self.latest: PodList | None = None
        self.problem: str | None = None

    def fetch_once(self) -> PodList:
        with self._lock:
            pods = self._roster.update(self._kubelet.fetch())
            self.latest = PodList(pods, "kubelet", time.monotonic())
            return self.latest

    def _step(self) -> float:
        try:
            self.fetch_once()
        except SourceError as error:
            if not self._stopping.is_set():
                self._on_error(error.kind)
                if error.kind != self._failure:
                    log.warning("pod source failed", problem=str(error), remedy=error.remedy)
                self._failure, self.problem = error.kind, str(error)
        else:
            if self._failure:
                log.info("pod source recovered")
            self._failure = self.problem = None
        return self._period

    def _interrupt(self) -> None:
        self._kubelet.connection.interrupt()

    def _release(self) -> None:
        self._kubelet.connection.close()
