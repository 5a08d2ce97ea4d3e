"""Kubernetes Events on the Node and on pods, as `kubectl describe` shows them."""

import json
import threading
import time
from collections import deque
from datetime import UTC, datetime
from typing import NamedTuple
from urllib.parse import quote

import structlog

from qgars_agent.config.model import Settings
from qgars_agent.kube.connection import Connection, StatusError
from qgars_agent.kube.endpoint import api_endpoint
from qgars_agent.kube.errors import OnError, SourceError
from qgars_agent.kube.pod import Pod
from qgars_agent.kube.reflector import REQUEST_TIMEOUT, api_remedy
from qgars_agent.kube.worker import Worker

MIN_INTERVAL = 60.0
MAX_QUEUED = 32
POD_INTERVAL = 1800.0
"""Half of the hour for which the API server keeps an Event by default."""
POD_BURST, POD_SPACING = 20, 30.0
"""A node posts this many Events on pods at once, and then one in this many seconds."""

# Events about an object with no namespace are accepted only here.
_NODE_NAMESPACE = "default"
_MAX_MESSAGE = 1024
_RETRY_DELAYS = (0.5, 2.0, 10.0, 30.0)
_ALREADY_EXISTS, _TOO_MANY_REQUESTS = 409, 429

log = structlog.get_logger()


class _Event(NamedTuple):
    namespace: str
    body: bytes
    kind: str
    """Of the object that it is about."""


class EventPoster(Worker):
    """Does nothing without `api_url` and `node_name`."""

    def __init__(self, settings: Settings, on_error: OnError) -> None:
        endpoint = api_endpoint(settings)
        super().__init__("events", on_error, enabled=endpoint is not None)
        self._connection = Connection(endpoint) if endpoint else None
        self._node = settings.node_name or ""
        # Two queues, so that Events on pods neither delay nor push out those on the Node.
        self._on_node: deque[_Event] = deque(maxlen=MAX_QUEUED)
        self._on_pods: deque[_Event] = deque(maxlen=MAX_QUEUED)
        self._posted_at: dict[str, float] = {}
        self._pod_posted_at: dict[str, float] = {}
        self._burst_regained_at = float("-inf")
        self._wake = threading.Event()
        self._failures: dict[str, str] = {}

    def post(self, reason: str, message: str, *, warning: bool) -> None:
        """Returns at once. Drops a repeat of `reason` within `MIN_INTERVAL`."""
        now = time.monotonic()
        self._posted_at = {r: at for r, at in self._posted_at.items() if now - at < MIN_INTERVAL}
        if self._connection and reason not in self._posted_at:
            self._posted_at[reason] = now
            # The kubelet gives the node's name as its UID, and `kubectl describe` looks for that.
            node = {"kind": "Node", "name": self._node, "uid": self._node}
            self._on_node.append(self._event(node, reason, message, warning))
            self._wake.set()

    def post_on_pod(self, pod: Pod, reason: str, message: str) -> None:
        """Returns at once. Drops a repeat within `POD_INTERVAL`, and what exceeds the rate."""
        now = time.monotonic()
        regained_at = max(self._burst_regained_at, now) + POD_SPACING
        if (
            self._connection is None
            or now - self._pod_posted_at.get(pod.uid, float("-inf")) < POD_INTERVAL
            or regained_at > now + POD_BURST * POD_SPACING
        ):
            return
        self._burst_regained_at = regained_at
        recent = {uid: at for uid, at in self._pod_posted_at.items() if now - at < POD_INTERVAL}
        self._pod_posted_at = recent | {pod.uid: now}
        about = {"apiVersion": "v1", "kind": "Pod", "namespace": pod.namespace, "name": pod.name}
        self._on_pods.append(self._event(about | {"uid": pod.uid}, reason, message, warning=False))
        self._wake.set()

    def _event(self, about: dict[str, str], reason: str, message: str, warning: bool) -> _Event:
        stamp = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        name = f"{about['name'][:200].rstrip('.-')}.{time.time_ns():x}"
        namespace = about.get("namespace", _NODE_NAMESPACE)
        event = {
            "apiVersion": "v1",
            "kind": "Event",
            "metadata": {"name": name, "namespace": namespace},
            "involvedObject": about,
            "type": "Warning" if warning else "Normal",
            "reason": reason,
            "message": message[:_MAX_MESSAGE],
            "source": {"component": "qgars", "host": self._node},
            "firstTimestamp": stamp,
            "lastTimestamp": stamp,
            "count": 1,
        }
        return _Event(namespace, json.dumps(event).encode(), about["kind"])

    def _step(self) -> float:
        self._wake.wait()
        self._wake.clear()
        while (queue := self._on_node or self._on_pods) and not self._stopping.is_set():
            event = queue.popleft()
            for delay in _RETRY_DELAYS:
                if self._send(event) or self._stopping.wait(delay):
                    break
        self._release()
        return 0

    def _send(self, event: _Event) -> bool:
        """False if it is worth another try."""
        assert self._connection
        path = f"/api/v1/namespaces/{quote(event.namespace, safe='')}/events"
        try:
            self._connection.fetch(
                path, method="POST", body=event.body, timeout=REQUEST_TIMEOUT, limit=2**20
            )
        except SourceError as error:
            status = error.status if isinstance(error, StatusError) else 500
            if status == _ALREADY_EXISTS or self._stopping.is_set():
                return True
            if error.kind != self._failures.get(event.kind):
                right = f"`create` on `events` in the namespace {event.namespace}"
                remedy = api_remedy(error, right)
                log.warning("cannot post an Event", problem=str(error), remedy=remedy)
            self._failures[event.kind] = error.kind
            self._on_error("event")
            return status < 500 and status != _TOO_MANY_REQUESTS
        self._failures.pop(event.kind, None)
        return True

    def _interrupt(self) -> None:
        self._wake.set()
        if self._connection:
            self._connection.interrupt()

    def _release(self) -> None:
        if self._connection:
            self._connection.close()
