"""The watch on this node's Node object.

It shows the operator's off switch, `kubectl annotate node NODE qgars/paused=true`, and an upgrade
of the kubelet.
"""

from collections import deque
from collections.abc import Iterable
from typing import Any

import structlog

from qgars_agent.config.model import Settings
from qgars_agent.kube.annotations import truth_of
from qgars_agent.kube.connection import Connection
from qgars_agent.kube.endpoint import Endpoint, api_endpoint
from qgars_agent.kube.errors import OnError, SourceError
from qgars_agent.kube.kubelet_features import reads_weights
from qgars_agent.kube.pause_record import PauseRecord
from qgars_agent.kube.reflector import Reflector

ANNOTATION = "qgars/paused"

_PROBE_SECONDS = 5
_MOST_QUOTED = 64

log = structlog.get_logger()


class PauseWatch:
    """Does nothing, and is never paused, without `api_url` and `node_name`."""

    def __init__(
        self, settings: Settings, on_error: OnError, record: PauseRecord | None = None
    ) -> None:
        endpoint, name = api_endpoint(settings), str(settings.node_name)
        self._node = _NodeWatch(endpoint, name, on_error, record) if endpoint else None

    @property
    def paused(self) -> bool:
        """The last value seen, which stands through an outage and, with a record, a restart."""
        return self._node is not None and self._node.paused

    @property
    def known(self) -> bool:
        """False until the first answer or failure: a restarted agent must not write before it."""
        return self._node is None or self._node.settled.is_set()

    @property
    def kubelet_reads_weights(self) -> bool:
        """Also true while that is unknown, or while an upgrade of the kubelet would go unseen."""
        return self._node is None or self.error is not None or self._node.kubelet_reads_weights

    @property
    def error(self) -> SourceError | None:
        """Why a change of the annotation would not be seen just now."""
        return (self._node.error or self._node.missing) if self._node else None

    def start(self) -> None:
        if self._node:
            self._node.start()

    def stop(self) -> None:
        if self._node:
            self._node.stop()


class _NodeWatch(Reflector):
    def __init__(
        self, endpoint: Endpoint, node_name: str, on_error: OnError, record: PauseRecord | None
    ) -> None:
        selector = f"metadata.name={node_name}"
        super().__init__(Connection(endpoint), "Node", selector, _PROBE_SECONDS, on_error)
        self._record = record
        self._value = "false"
        self.paused = record is not None and record.paused
        self.kubelet_reads_weights = True
        self.missing: SourceError | None = None

    def _replace(self, items: Iterable[Any]) -> None:
        if found := deque(items, maxlen=1):
            self._change(found[0], deleted=False)
        elif self.missing is None:
            self.missing = SourceError(
                "bad_reply",
                f"the cluster has no node with {self._selector}",
                "Set node_name to the pod's spec.nodeName.",
            )
            self._error_changed(self.missing)

    def _change(self, item: Any, *, deleted: bool) -> None:
        self.missing = None
        self.kubelet_reads_weights = deleted or reads_weights(item)
        annotations = item["metadata"].get("annotations") or {}
        value = str(annotations.get(ANNOTATION, "false"))
        truth = truth_of(value)
        if truth is None and value != self._value:
            quoted = f"{ANNOTATION}={value[:_MOST_QUOTED]!r}"
            log.warning("bad node annotation", problem=f"{quoted} is not true or false; pausing")
            self._on_error("bad_annotation")
        # Whoever sets the off switch to anything but a clear no wants the agent off.
        self._value, self.paused = value, truth is not False
        if self._record:
            self._record.keep(self.paused)

    def _error_changed(self, error: SourceError | None) -> None:
        if error:
            log.warning("cannot watch for a pause", problem=str(error), remedy=error.remedy)
        else:
            log.info("watching for a pause again")
