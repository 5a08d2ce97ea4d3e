"""The watch on this node's Node object.

It shows the operator's off switch, `kubectl annotate node NODE qgars/paused=true`, and an upgrade
of the kubelet.
"""

from typing import Any

import structlog

from qgars_agent.config.model import Settings
from qgars_agent.kube.connection import Connection
from qgars_agent.kube.endpoint import Endpoint, api_endpoint
from qgars_agent.kube.errors import OnError, SourceError
from qgars_agent.kube.kubelet_features import reads_weights
from qgars_agent.kube.reflector import Reflector

ANNOTATION = "qgars/paused"

_PROBE_SECONDS = 5

log = structlog.get_logger()


class PauseWatch:
    """Does nothing, and is never paused, without `api_url` and `node_name`."""

    def __init__(self, settings: Settings, on_error: OnError) -> None:
        endpoint = api_endpoint(settings)
        self._node = _NodeWatch(endpoint, str(settings.node_name), on_error) if endpoint else None

    @property
    def paused(self) -> bool:
        """The last value seen, which stands through an outage."""
        return self._node is not None and self._node.value == "true"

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
    def __init__(self, endpoint: Endpoint, node_name: str, on_error: OnError) -> None:
        selector = f"metadata.name={node_name}"
        super().__init__(Connection(endpoint), "nodes", selector, _PROBE_SECONDS, on_error)
        self.value = "false"
        self.kubelet_reads_weights = True
        self.missing: SourceError | None = None

    def _replace(self, items: list[Any]) -> None:
        if items:
            self._change(items[0], deleted=False)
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
        value = str(annotations.get(ANNOTATION, "false")).strip().lower()
        if value != self.value and value not in ("true", "false"):
            log.warning("bad node annotation", problem=f'{ANNOTATION} must be "true" or "false"')
            self._on_error("bad_annotation")
        self.value = value

    def _error_changed(self, error: SourceError | None) -> None:
        if error:
            log.warning("cannot watch for a pause", problem=str(error), remedy=error.remedy)
        else:
            log.info("watching for a pause again")
