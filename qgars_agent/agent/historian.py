"""After each epoch: adding it to the history, and telling of each pod that has been lowered."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

import numpy as np
import structlog

from qgars_agent.config.model import Settings
from qgars_agent.history.episodes import EpisodeWatch
from qgars_agent.history.epoch import Epoch
from qgars_agent.history.recorder import Recorder
from qgars_agent.history.store import HistoryStore
from qgars_agent.kube.pod import Pod
from qgars_agent.telemetry.metrics import Metrics

log = structlog.get_logger()

# Events expire, and some are held back, so pods that stay lowered are offered again this often.
_OFFER_SECONDS = 30.0


class PodEvents(Protocol):
    def post_on_pod(self, pod: Pod, reason: str, message: str) -> None: ...


class Historian:
    def __init__(self, store: HistoryStore, events: PodEvents, metrics: Metrics) -> None:
        self._store = store
        self._events = events
        self._metrics = metrics
        self._recorder = Recorder(store.add)
        self._episodes = EpisodeWatch()
        self._offer_due = float("-inf")
        self._failure: str | None = None

    def record(self, settings: Settings) -> None:
        """Takes up the snapshot that was just published."""
        snapshot = self._metrics.snapshot
        with self._surviving_bugs():
            if epoch := snapshot.epoch(settings):
                self._tell(epoch, snapshot.at, settings)
                self._recorder.add(epoch, self._store.clock())
            else:
                self._recorder.close()

    def close(self) -> None:
        """Hands the last seconds to the store, so call it before that stops."""
        with self._surviving_bugs():
            self._recorder.close()

    @contextmanager
    def _surviving_bugs(self) -> Iterator[None]:
        """A bug here must neither stop the loop, nor make a clean stop look like a crash."""
        try:
            yield
        except Exception as error:
            self._metrics.count_error("history")
            if (failure := type(error).__name__) != self._failure:
                log.error("cannot record the history", exc_info=True)
            self._failure, self._recorder = failure, Recorder(self._store.add)

    def _tell(self, epoch: Epoch, now: float, settings: Settings) -> None:
        offered = self._episodes.beginning(epoch, now)
        for index in offered:
            self._log(epoch, index)
        if now >= self._offer_due:
            self._offer_due = now + _OFFER_SECONDS
            offered = np.flatnonzero(epoch.lowered).tolist()
        if epoch.applied and settings.pod_events:
            for index in offered:
                self._post(epoch, index)

    def _log(self, epoch: Epoch, index: int) -> None:
        pod = epoch.pods[index]
        self._metrics.episodes.labels(pod.role.value, str(epoch.applied).lower()).inc()
        log.info(
            "pod lowered" if epoch.applied else "pod would be lowered",
            pod=f"{pod.namespace}/{pod.name}",
            uid=pod.uid,
            role=pod.role,
            weight=int(epoch.weight[index]),
            kubelet_weight=int(epoch.seen.kubelet_weight[index]),
            reason=epoch.reason(index),
            lowered_for=epoch.favoured,
        )

    def _post(self, epoch: Epoch, index: int) -> None:
        """It names no other pod, since the namespace may be another tenant's."""
        pod = epoch.pods[index]
        message = (
            f"Q-GARS lowered this pod's CPU weight from {epoch.seen.kubelet_weight[index]} to "
            f"{epoch.weight[index] or 'idle'}: {epoch.reason(index)}. Its CPU request still "
            f"holds. For details: kubectl qgars why -n {pod.namespace} {pod.name}"
        )
        self._events.post_on_pod(pod, "CPUWeightLowered", message)
