"""The watches on this node's Node object and on the fleet's ConfigMap.

They show the operator's off switches. The Node also shows its labels and the kubelet's version.
"""

import time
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
from qgars_agent.kube.pause_switch import ANNOTATION, FOR_THE_FLEET, config_map_pauses, pauses
from qgars_agent.kube.reflector import Reflector

_PROBE_SECONDS = 5
_MOST_QUOTED = 64
# A new node has no record of the fleet's pause, and its first requests often fail while its
# network comes up. So an agent that has had no answer holds back for this long.
_FIRST_ANSWER_SECONDS = 60.0

log = structlog.get_logger()


class PauseWatch:
    """Does nothing, and is never paused, without `api_url` and `node_name`."""

    def __init__(
        self, settings: Settings, on_error: OnError, record: PauseRecord | None = None
    ) -> None:
        self._node: _NodeWatch | None = None
        self._fleet: _FleetWatch | None = None
        if endpoint := api_endpoint(settings):
            self._node = _NodeWatch(endpoint, str(settings.node_name), on_error, record)
            if settings.fleet_pause:
                fleet_record = record and record.for_the_fleet()
                self._fleet = _FleetWatch(endpoint, settings.fleet_pause, on_error, fleet_record)
        self._watches = [watch for watch in (self._node, self._fleet) if watch]

    @property
    def paused_by(self) -> tuple[str, ...]:
        """The last values seen, which stand through an outage and, with a record, a restart."""
        found = {watch.paused_by for watch in self._watches}
        return tuple(switch for switch in ("node", "fleet") if switch in found)

    @property
    def known(self) -> bool:
        """False while a pause may yet come to light: a restarted agent must not write before."""
        return all(watch.known for watch in self._watches)

    @property
    def node_labels(self) -> dict[str, str] | None:
        """None until the Node has been seen."""
        return self._node.labels if self._node else None

    @property
    def kubelet_reads_weights(self) -> bool:
        """Also true while that is unknown, or while an upgrade of the kubelet would go unseen."""
        node = self._node
        return node is None or node.fault is not None or node.kubelet_reads_weights

    @property
    def error(self) -> SourceError | None:
        """Why a change of a switch would not be seen just now."""
        return next(filter(None, (watch.fault for watch in self._watches)), None)

    @property
    def problem(self) -> str | None:
        return f"{error}. {error.remedy}" if (error := self.error) else None

    def start(self) -> None:
        for watch in self._watches:
            watch.start()

    def stop(self) -> None:
        for watch in self._watches:
            watch.stop()


class _SwitchWatch(Reflector):
    """Follows one object. `paused_by` is "node", "fleet" or None."""

    def __init__(
        self,
        endpoint: Endpoint,
        kind: str,
        path: str,
        on_error: OnError,
        record: PauseRecord | None,
    ) -> None:
        namespace, _, name = path.rpartition("/")
        selector = f"metadata.name={name}"
        super().__init__(Connection(endpoint), kind, selector, _PROBE_SECONDS, on_error, namespace)
        self._record = record
        self._switch = "node" if kind == "Node" else "fleet"
        self.paused_by = self._switch if record and record.paused else None

    @property
    def known(self) -> bool:
        return self.settled.is_set()

    @property
    def fault(self) -> SourceError | None:
        return self.error

    def _set(self, paused_by: str | None) -> None:
        self.paused_by = paused_by
        if self._record:
            self._record.keep(paused_by is not None)

    def _error_changed(self, error: SourceError | None) -> None:
        if error:
            problem, remedy = str(error), error.remedy
            log.warning("cannot watch for a pause", of=self._switch, problem=problem, remedy=remedy)
        else:
            log.info("watching for a pause again", of=self._switch)


class _NodeWatch(_SwitchWatch):
    def __init__(
        self, endpoint: Endpoint, node_name: str, on_error: OnError, record: PauseRecord | None
    ) -> None:
        super().__init__(endpoint, "Node", node_name, on_error, record)
        self._value = "false"
        self._missing: SourceError | None = None
        self.labels: dict[str, str] | None = None
        self.kubelet_reads_weights = True

    @property
    def fault(self) -> SourceError | None:
        return self.error or self._missing

    def _replace(self, items: Iterable[Any]) -> None:
        if found := deque(items, maxlen=1):
            self._change(found[0], deleted=False)
        elif self._missing is None:
            self._missing = SourceError(
                "bad_reply",
                f"the cluster has no node with {self._selector}",
                "Set node_name to the pod's spec.nodeName.",
            )
            self._error_changed(self._missing)

    def _change(self, item: Any, *, deleted: bool) -> None:
        self._missing = None
        self.kubelet_reads_weights = deleted or reads_weights(item)
        self.labels = item["metadata"].get("labels") or {}
        annotations = item["metadata"].get("annotations") or {}
        value = str(annotations.get(ANNOTATION, "false"))
        if truth_of(value) is None and value not in (self._value, FOR_THE_FLEET):
            quoted = f"{ANNOTATION}={value[:_MOST_QUOTED]!r}"
            log.warning("bad node annotation", problem=f"{quoted} is not true or false; pausing")
            self._on_error("bad_annotation")
        self._value = value
        self._set("fleet" if value == FOR_THE_FLEET else "node" if pauses(value) else None)


class _FleetWatch(_SwitchWatch):
    def __init__(
        self, endpoint: Endpoint, path: str, on_error: OnError, record: PauseRecord | None
    ) -> None:
        super().__init__(endpoint, "ConfigMap", path, on_error, record)
        self._answered = False
        self._began = time.monotonic()

    @property
    def known(self) -> bool:
        waited = time.monotonic() - self._began >= _FIRST_ANSWER_SECONDS
        return self._answered or self.paused_by is not None or waited

    def _replace(self, items: Iterable[Any]) -> None:
        found = deque(items, maxlen=1)
        self._change(found[0] if found else None, deleted=not found)

    def _change(self, item: Any, *, deleted: bool) -> None:
        self._set("fleet" if not deleted and config_map_pauses(item) else None)
        self._answered = True
