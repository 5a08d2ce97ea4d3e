"""Following the settings file and the node's labels, on a thread of its own.

The file is read by its path each time, which follows the link that a kubelet swaps. New settings go
to the pod feed, and reach the loop with the first pod list that was read under them. So no epoch
mixes new settings with roles and opt-ins from the old ones.
"""

from collections.abc import Callable, Mapping
from pathlib import Path

import structlog

from qgars_agent.config.file import SettingsError, parse_settings, read_text, refuse_if_blank
from qgars_agent.config.in_force import InForce
from qgars_agent.config.load import Sources
from qgars_agent.config.model import RESTART_SETTINGS, Settings
from qgars_agent.kube.worker import Worker
from qgars_agent.telemetry.metrics import Metrics

log = structlog.get_logger()

_LOOK_SECONDS = 0.5
# A complaint can quote the file, and goes into each reply to /status.
_LONGEST_PROBLEM = 1000

NodeLabels = Callable[[], Mapping[str, str] | None]


class SettingsWatch(Worker):
    def __init__(
        self,
        settings: Settings,
        sources: Sources,
        node_labels: NodeLabels,
        apply: Callable[[InForce], None],
        metrics: Metrics,
    ) -> None:
        super().__init__("settings", metrics.count_error)
        self._given = settings
        self._sources = sources
        self._node_labels = node_labels
        self._apply = apply
        self._metrics = metrics
        self._in_force = InForce.on_node(settings, None)
        self._labels: Mapping[str, str] | None = None
        self._seen: tuple[str, str] | None = None
        self._judged: tuple[str, str] | None = None

    def look(self) -> None:
        given, labels = self._given, self._node_labels()
        if file := self._sources.file:
            content, before = _read(file), self._seen
            # A file that is written in place is cut short for a moment, so it must hold still.
            if content == before != self._judged:
                self._judged = content
                self._judge(file, *content)
            self._seen = content
        if self._given is not given or labels != self._labels:
            self._labels, in_force = labels, InForce.on_node(self._given, labels)
            if in_force != self._in_force:
                self._in_force = in_force
                self._apply(in_force)

    def _judge(self, file: Path, text: str, unreadable: str) -> None:
        try:
            if unreadable:
                raise SettingsError(unreadable)
            self._given = self._check(file, text)
        except SettingsError as error:
            self._metrics.settings_problem = problem = str(error)[:_LONGEST_PROBLEM]
            log.error("settings refused; the last good ones stay in force", problem=problem)
            return
        if self._metrics.settings_problem:
            self._metrics.settings_problem = None
            log.info("the settings file is good again")

    def _check(self, file: Path, text: str) -> Settings:
        in_file = parse_settings(text, file)
        settings = self._sources.settings(in_file)
        changed = settings.differences(self._given)
        if changed:
            refuse_if_blank(text, file)
        if fixed := [name for name in changed if name in RESTART_SETTINGS]:
            raise SettingsError(f"{', '.join(fixed)} in {file}: a change needs a restart")
        if overridden := self._sources.overridden(in_file):
            log.warning("variables or flags override the settings file", settings=overridden)
        return settings

    def _step(self) -> float:
        self.look()
        return _LOOK_SECONDS

    def _interrupt(self) -> None:
        """A look never waits."""

    def _release(self) -> None:
        """Nothing stays open between looks."""


def _read(file: Path) -> tuple[str, str]:
    """The text, or else why there is none."""
    try:
        # Opening a pipe would block.
        if file.is_fifo():
            raise SettingsError(f"cannot read {file}: it is a pipe")
        return read_text(file), ""
    except (OSError, SettingsError) as error:
        return "", str(error)
