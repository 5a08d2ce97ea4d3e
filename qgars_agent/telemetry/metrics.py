"""The Prometheus registry, with the counters and histograms that grow from epoch to epoch."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from qgars_agent.cgroups.knobs import KNOBS
from qgars_agent.config.in_force import InForce
from qgars_agent.config.model import Settings
from qgars_agent.policy.arrays import Floats
from qgars_agent.policy.decision import Decision
from qgars_agent.policy.inputs import Observation, PodTable
from qgars_agent.policy.roles import Role
from qgars_agent.telemetry.recent_harm import RecentHarm
from qgars_agent.telemetry.settings_report import settings_gauges
from qgars_agent.telemetry.snapshot import Snapshot, State
from qgars_agent.telemetry.snapshot_gauges import snapshot_gauges

_BACKLOG_BUCKETS = np.array([0.01, 0.125, 0.25, 0.5, 1, 2, 4, 8, 16, 32, 64, 256])
_MILLISECONDS = (0.5, 1, 2, 3, 4, 5, 7.5, 10, 15, 25, 50, 75, 100, 150, 250, 500, 1000)
_SECONDS_BUCKETS = tuple(ms / 1000 for ms in _MILLISECONDS)
_ROLES = (Role.SERVICE, Role.BATCH, Role.UNKNOWN)
_OWN_FAILURES = ("journal", "history", "epoch", "layout", "restore", "descriptors", "loop")


class Metrics(Collector):
    def __init__(self, settings: Settings, now: float) -> None:
        self.snapshot = Snapshot(State.STARTING, now)
        self.in_force = InForce.on_node(settings, None)
        self.settings_problem: str | None = None
        """Why the settings file is refused, while it is."""
        self._harm = RecentHarm()
        self._backlog_counts = np.zeros(len(_BACKLOG_BUCKETS) + 1, dtype=np.int64)
        self._backlog_sum = 0.0
        self._inputs: tuple[PodTable, Observation] | None = None
        self._waited, self._used, self._hurt = np.zeros((3, len(_ROLES)))
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)
        self.epoch_seconds = self._histogram("epoch", "Time taken by one epoch.")
        self.epoch_cpu_seconds = self._histogram("epoch_cpu", "CPU time used by one epoch.")
        self.epoch_late_seconds = self._histogram(
            "epoch_late", "Time from when an epoch was due until it had ended."
        )
        self.solve_seconds = self._histogram("solve", "Round trip of one rank request.")
        self.fallbacks = self._counter(
            "solver_fallbacks", "Rank requests for which a sort stood in.", "reason"
        )
        self.errors = self._counter("errors", "Failures, by what failed.", "kind")
        self.writes = self._counter("cgroup_writes", "Values written to cgroups.", "file")
        self.episodes = self._counter(
            "lowered_episodes", "Times that a pod was lowered, or would be.", "role", "applied"
        )
        self.floor_releases = self._counter(
            "floor_releases", "Times that a lowered pod was raised to keep its request."
        )
        self.external_resets = self._counter(
            "external_resets", "Values of ours that somebody else replaced."
        )
        self.watchdog_restarts = self._counter(
            "watchdog_restarts", "Times that the watchdog restored and restarted the loop.", "cause"
        )
        # A series that starts at 1 shows no increase, so known ones start at 0.
        for reason in ("late", "absent", "invalid"):
            self.fallbacks.labels(reason)
        for cause in ("stalled", "crashed"):
            self.watchdog_restarts.labels(cause)
        for kind in (*_OWN_FAILURES, *KNOBS):
            self.errors.labels(kind)
        for role in _ROLES:
            for applied in ("true", "false"):
                self.episodes.labels(role.value, applied)
        for file in KNOBS:
            self.writes.labels(file)

    def publish(self, snapshot: Snapshot) -> None:
        self._harm.note(snapshot)
        for pod in snapshot.hurt_pods():
            self._hurt[_ROLES.index(pod.role)] += 1
        self.snapshot = replace(snapshot, inputs=self._inputs)

    def count_error(self, kind: str) -> None:
        self.errors.labels(kind).inc()

    def observe_epoch(self, table: PodTable, seen: Observation, decision: Decision) -> None:
        self._inputs = table, seen
        members = np.array([table.service, table.batch, ~(table.service | table.batch)], float)
        self._used += members @ seen.use * seen.seconds
        if seen.wait is not None:
            self._observe_backlogs(decision.backlog[table.managed])
            self._waited += members @ (seen.wait * ~(seen.throttled | seen.pinned)) * seen.seconds

    def _observe_backlogs(self, backlog: Floats) -> None:
        buckets = np.searchsorted(_BACKLOG_BUCKETS, backlog)
        self._backlog_counts += np.bincount(buckets, minlength=len(self._backlog_counts))
        self._backlog_sum += float(backlog.sum())

    def collect(self) -> Iterator[Metric]:
        yield from snapshot_gauges(self.snapshot, self.in_force.settings)
        yield from settings_gauges(self.in_force, self.settings_problem)
        yield self._harm.gauge()
        yield _by_role(
            "cpu_wait_seconds", "Time that pods waited for a CPU, throttling aside.", self._waited
        )
        yield _by_role("cpu_used_seconds", "CPU time that pods used.", self._used)
        yield _by_role(
            "harm_releases", "Lowered pods released after a restart or lost readiness.", self._hurt
        )
        bounds = [*map(str, _BACKLOG_BUCKETS), "+Inf"]
        yield HistogramMetricFamily(
            "qgars_backlog",
            "Backlog of each managed pod in each epoch.",
            buckets=list(zip(bounds, np.cumsum(self._backlog_counts).tolist(), strict=True)),
            sum_value=self._backlog_sum,
        )

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(f"qgars_{name}", text, labels, registry=self.registry)

    def _histogram(self, name: str, text: str) -> Histogram:
        return Histogram(
            f"qgars_{name}_seconds", text, buckets=_SECONDS_BUCKETS, registry=self.registry
        )


def _by_role(name: str, text: str, totals: Floats) -> Metric:
    family = CounterMetricFamily(f"qgars_{name}", text, labels=["role"])
    for role, total in zip(_ROLES, totals.tolist(), strict=True):
        family.add_metric([role.value], total)
    return family
