"""The queue depths that pods publish, scraped by one thread that never waits on any one pod."""

import selectors
import socket
import time
from collections import deque
from collections.abc import Container, Mapping
from contextlib import suppress
from dataclasses import dataclass

import structlog

from qgars_agent.gauges.pod_connection import PodConnection
from qgars_agent.gauges.prometheus_text import read_gauge
from qgars_agent.kube.errors import OnError, SourceError
from qgars_agent.kube.pod import GaugeTarget
from qgars_agent.kube.worker import Worker

MAX_TARGETS = 128

_REPLY_TIMEOUT = 1.0
_RETRY_AFTER = 1.0
# A scrape costs the pod CPU too, so one with no sign of a queue is asked only this often.
_UNHURRIED_PERIODS = 5
# How late the next reading may be before the last one is dropped.
_GRACE_PERIODS, _MIN_GRACE = 3, 0.5
# Part of a period by which a round of scrapes precedes the epoch that reads it.
_HEAD_START = 0.2
# Parts of a core. A page that costs more is scraped less often.
_CPU_PER_POD, _CPU_IN_ALL = 0.02, 0.2

log = structlog.get_logger()


@dataclass(slots=True)
class _Gauge:
    target: GaugeTarget
    connection: PodConnection
    began: float = float("-inf")
    cpu_time: float = 0.0
    not_before: float = 0.0


class GaugeScraper(Worker):
    """`on_error` is given "gauge" for a failed scrape, "gauge_limit" past `MAX_TARGETS`."""

    def __init__(self, period: float, on_error: OnError) -> None:
        super().__init__("gauges", on_error)
        self.set_period(period)
        self._hurried: Container[str] = ()
        self._wanted: dict[str, GaugeTarget] = {}
        self._applied = self._wanted
        self._gauges: dict[str, _Gauge] = {}
        self._values: dict[str, tuple[GaugeTarget, float, float]] = {}
        self._next_round = self._read_at = 0.0
        # Failures already logged. Kept apart from `_gauges`, which empties when the node is calm.
        self._logged: deque[tuple[str, str]] = deque(maxlen=4 * MAX_TARGETS)
        self._selector = selectors.DefaultSelector()
        # Lets another thread end the wait in `select`.
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_writer.setblocking(False)
        self._selector.register(self._wake_reader, selectors.EVENT_READ)

    def set_period(self, period: float) -> None:
        self._period = period
        # Half a period short, so that a round that starts a little early is not missed.
        self._unhurried = (_UNHURRIED_PERIODS - 0.5) * period
        self._fresh_for = self._unhurried + max(_MIN_GRACE, _GRACE_PERIODS * period)

    def watch(self, targets: Mapping[str, GaugeTarget]) -> None:
        """Replaces the set of pods to scrape. Cheap when it is unchanged."""
        if targets != self._wanted:
            self._wanted = dict(targets)
            self._interrupt()

    def hurry(self, uids: Container[str]) -> None:
        """Replaces the set of pods that are scraped in every period."""
        self._hurried = uids

    def readings(self) -> dict[str, float]:
        """Fresh, sane values by pod UID. Scrapes are timed to land just before the next call."""
        self._read_at = now = time.monotonic()
        return {
            uid: value
            for uid, (target, value, at) in self._values.copy().items()
            if now - at <= self._fresh_for and self._wanted.get(uid) == target
        }

    def _step(self) -> float:
        if self._applied is not self._wanted:
            self._apply(self._wanted)
        now = time.monotonic()
        if self._gauges and now >= self._next_round:
            self._begin_round(now)
        wait = max(0, self._next_round - time.monotonic()) if self._gauges else None
        for key, _ in self._selector.select(wait):
            if key.data is None:
                self._wake_reader.recv(4096)
            else:
                self._advance(key.data)
        return 0

    def _apply(self, wanted: dict[str, GaugeTarget]) -> None:
        self._applied = wanted
        for uid, gauge in list(self._gauges.items()):
            if wanted.get(uid) != gauge.target:
                self._gauges.pop(uid).connection.close()
                self._values.pop(uid, None)
        for uid in sorted(wanted.keys() - self._gauges.keys())[: MAX_TARGETS - len(self._gauges)]:
            self._gauges[uid] = _Gauge(wanted[uid], PodConnection(wanted[uid], self._selector, uid))
        if len(wanted) > MAX_TARGETS and self._first_time("", "limit"):
            log.warning("too many queue gauges; the rest use the cgroup signal", limit=MAX_TARGETS)
            self._on_error("gauge_limit")

    def _begin_round(self, now: float) -> None:
        # The next round starts just before a call to `readings` is due, so its values are new.
        earliest = now + self._period / 2
        in_phase = self._read_at - _HEAD_START * self._period
        self._next_round = earliest + (in_phase - earliest) % self._period
        for uid, gauge in self._gauges.items():
            if gauge.connection.in_flight:
                if now - gauge.began > _REPLY_TIMEOUT:
                    self._fail(uid, SourceError("timeout", f"no reply in {_REPLY_TIMEOUT:g} s"))
            elif self._is_due(uid, gauge, now):
                gauge.began, gauge.cpu_time = now, 0.0
                try:
                    gauge.connection.begin()
                except OSError as error:
                    self._fail(uid, error)

    def _is_due(self, uid: str, gauge: _Gauge, now: float) -> bool:
        is_time = now - gauge.began >= self._unhurried
        return now >= gauge.not_before and (is_time or uid in self._hurried)

    def _advance(self, uid: str) -> None:
        gauge = self._gauges[uid]
        started = time.thread_time()
        try:
            if (page := gauge.connection.advance()) is not None:
                value = read_gauge(page, gauge.target.metric)
                self._values[uid] = gauge.target, value, time.monotonic()
        except (OSError, SourceError) as error:
            self._fail(uid, error)
        gauge.cpu_time += time.thread_time() - started
        allowance = min(_CPU_PER_POD, _CPU_IN_ALL / len(self._gauges))
        gauge.not_before = max(gauge.not_before, gauge.began + gauge.cpu_time / allowance)

    def _fail(self, uid: str, error: OSError | SourceError) -> None:
        gauge = self._gauges[uid]
        gauge.connection.close()
        gauge.not_before = time.monotonic() + _RETRY_AFTER
        self._values.pop(uid, None)
        self._on_error("gauge")
        kind = error.kind if isinstance(error, SourceError) else "unreachable"
        if self._first_time(uid, kind):
            log.warning(
                "queue gauge failed; using the cgroup signal", pod_uid=uid, problem=str(error)
            )

    def _first_time(self, uid: str, kind: str) -> bool:
        if (uid, kind) in self._logged:
            return False
        self._logged.append((uid, kind))
        return True

    def _interrupt(self) -> None:
        with suppress(OSError):
            self._wake_writer.send(b"!")

    def _release(self) -> None:
        for gauge in self._gauges.values():
            gauge.connection.close()
        for resource in (self._selector, self._wake_reader, self._wake_writer):
            resource.close()
