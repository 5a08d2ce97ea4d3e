"""This node's pods, refreshed off the control path: from the kubelet, or else the API server."""

import math
import threading
import time
from dataclasses import dataclass
from typing import Literal

import structlog

from qgars_agent.config.in_force import InForce
from qgars_agent.config.model import POD_SETTINGS, Settings
from qgars_agent.kube.endpoint import api_endpoint, kubelet_endpoint
from qgars_agent.kube.errors import OnError, SourceError, UnknownIssuerError
from qgars_agent.kube.kubelet import KubeletSource
from qgars_agent.kube.parse import Parsed
from qgars_agent.kube.pod import Pod
from qgars_agent.kube.podlist import PodCache, PodListReader
from qgars_agent.kube.podwatch import PodWatch
from qgars_agent.kube.worker import Worker

__all__ = ["PodFeed", "PodList", "SourceError"]

# A kubelet that is merely down is no reason to fall back: the API server's view is then stale too.
_REFUSALS = ("tls", "unauthorized", "forbidden")
_REFRESHES_PER_RETRY = 15
# Such a certificate is seldom replaced, and each try leaves a handshake error in the kubelet's log.
_REFRESHES_PER_SELF_SIGNED_RETRY = 150
_SELF_SIGNED = (
    "the kubelet's certificate is not from the cluster's CA, as is usual on kubeadm and kind"
)
_MIN_TIMEOUT, _MAX_TIMEOUT = 1.0, 10.0
# The first answer also waits for the `kubernetes` client to be imported.
_FIRST_ANSWER_TIMEOUT = 30.0

Source = Literal["kubelet", "api"]

log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class PodList:
    pods: tuple[Pod, ...]
    """In UID order; the same object for as long as nothing changes."""
    source: Source
    fetched_at: float
    """`time.monotonic()` of the last confirmation."""
    unmatched_rules: tuple[str, ...] = ()
    """Names of the operator's rules that match no pod on this node."""
    read_under: InForce | None = None
    """The settings that gave the pods their roles, SLA weights and opt-ins."""


class PodFeed(Worker):
    def __init__(self, settings: Settings, on_error: OnError) -> None:
        super().__init__("pod-feed", on_error)
        self._settings = settings
        self._in_force = self._wanted = InForce.on_node(settings, None)
        # One failed request, or one lost probe, must not use up the list's whole allowed age.
        timeout = min(_MAX_TIMEOUT, max(_MIN_TIMEOUT, settings.pod_list_max_age / 3))
        self._probe_seconds = math.ceil(timeout / 2)
        kubelet = kubelet_endpoint(settings) if settings.pod_source != "api" else None
        self._api = api_endpoint(settings) if settings.pod_source != "kubelet" else None
        if kubelet is None and self._api is None:
            needs = {
                "auto": "kubelet_url, or api_url and node_name",
                "kubelet": "kubelet_url",
                "api": "api_url and node_name",
            }[settings.pod_source]
            raise ValueError(f"pod_source {settings.pod_source} needs {needs}")
        self._kubelet = KubeletSource(kubelet, settings, timeout) if kubelet else None
        self._watch: PodWatch | None = None
        self._kubelet_due = 0.0
        self._cache = PodCache(on_error)
        self._lock = threading.Lock()
        self._failure: str | None = None
        self.latest: PodList | None = None
        """The last good list, however old."""
        self.problem: str | None = None
        """Why the list is not being refreshed."""
        self.fallback_reason: str | None = None
        """Why the API server stands in for the kubelet."""
        self.fallback_is_normal = False
        """The reason is the kubelet's self-signed certificate, which nobody needs to fix."""

    def use(self, in_force: InForce) -> None:
        """From the next list on. Any thread may call it."""
        self._wanted = in_force

    def fetch_once(self) -> PodList:
        """Raises `SourceError`. Call `stop` when done, even if `start` was never called."""
        with self._lock:
            if self._wanted is not self._in_force:
                self._configure(self._wanted)
            self.latest = self._from_kubelet() or self._from_api()
            return self.latest

    def _configure(self, in_force: InForce) -> None:
        changed = in_force.settings.differences(self._settings)
        self._in_force, self._settings = in_force, in_force.settings
        if any(name in POD_SETTINGS for name in changed):
            # No spec is kept, so each source must list and parse every pod again.
            self._stop_watch()
            if self._kubelet:
                self._kubelet.reader = PodListReader(self._settings)

    def _from_kubelet(self) -> PodList | None:
        if self._kubelet is None or time.monotonic() < self._kubelet_due:
            return None
        try:
            parsed = self._kubelet.fetch()
        except SourceError as error:
            if self._api and error.kind in _REFUSALS and not self._stopping.is_set():
                self._fall_back(error)
            elif self.fallback_reason is None:
                raise
            refreshes = (
                _REFRESHES_PER_SELF_SIGNED_RETRY
                if self.fallback_is_normal
                else _REFRESHES_PER_RETRY
            )
            self._kubelet_due = time.monotonic() + refreshes * self._settings.pod_refresh
            return None
        if self.fallback_reason:
            log.info("pod source is the kubelet again")
            self.fallback_reason, self.fallback_is_normal = None, False
            self._stop_watch()
        return self._pod_list(parsed, "kubelet", time.monotonic())

    def _fall_back(self, refusal: SourceError) -> None:
        # An operator who gave kubelet_ca_file meant the kubelet to be used, and must hear of this.
        normal = isinstance(refusal, UnknownIssuerError) and not self._settings.kubelet_ca_file
        if self.fallback_reason and normal == self.fallback_is_normal:
            return
        self.fallback_is_normal = normal
        self.fallback_reason = _SELF_SIGNED if normal else str(refusal)
        if normal:
            log.info("pod source is the API server", reason=self.fallback_reason)
        else:
            self._on_error(refusal.kind)
            log.warning("pod source falls back to the API server", problem=self.fallback_reason)

    def _from_api(self) -> PodList:
        assert self._api and self._settings.node_name
        watch = self._watch
        if watch is None:
            watch = self._watch = PodWatch(
                self._api, self._settings, self._probe_seconds, self._on_error
            )
            watch.start()
        if not watch.settled.wait(_FIRST_ANSWER_TIMEOUT):
            raise SourceError("timeout", f"{self._api} has not answered yet", "Check api_url.")
        if error := watch.error:
            kubelet = f"{self.fallback_reason}; and " if self.fallback_reason else ""
            raise SourceError(error.kind, f"{kubelet}{error}", error.remedy)
        if self._stopping.is_set():
            raise SourceError("unreachable", "the pod feed is stopped")
        confirmed_at = watch.confirmed_at
        return self._pod_list(watch.snapshot(), "api", confirmed_at)

    def _pod_list(self, parsed: list[Parsed], source: Source, fetched_at: float) -> PodList:
        matched = {name for entry in parsed for name in entry.rules}
        unmatched = tuple(rule.name for rule in self._settings.rules if rule.name not in matched)
        return PodList(self._cache.update(parsed), source, fetched_at, unmatched, self._in_force)

    def _step(self) -> float:
        try:
            self.fetch_once()
        except SourceError as error:
            if self._stopping.is_set():
                return 0
            if self._watch is None:  # A watch counts its own failures.
                self._on_error(error.kind)
            if error.kind != self._failure:
                log.warning("pod source failed", problem=str(error), remedy=error.remedy)
            self._failure, self.problem = error.kind, str(error)
        else:
            if self._failure:
                log.info("pod source recovered")
            self._failure = self.problem = None
        return self._settings.pod_refresh

    def _stop_watch(self) -> None:
        watch, self._watch = self._watch, None
        if watch:
            watch.stop()

    def _interrupt(self) -> None:
        if self._kubelet:
            self._kubelet.connection.interrupt()
        if watch := self._watch:
            watch.settled.set()

    def _release(self) -> None:
        if self._kubelet:
            self._kubelet.connection.close()
        self._stop_watch()
