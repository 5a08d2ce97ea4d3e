"""What the last epoch saw and did. The loop replaces it whole, and other threads only read it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import NamedTuple

from qgars_agent.cgroups.limitations import Limitation
from qgars_agent.cgroups.tracker import TrackedPod
from qgars_agent.config.model import Settings
from qgars_agent.history.epoch import Epoch
from qgars_agent.kube.kubelet_weight import kubelet_weight
from qgars_agent.kube.pod import Pod
from qgars_agent.policy.decision import Decision
from qgars_agent.policy.inputs import Observation, PodTable
from qgars_agent.policy.roles import Role
from qgars_agent.trial.trial import TrialStatus


class State(StrEnum):
    STARTING = "starting"
    CALM = "calm"
    CONTENDED = "contended"
    PAUSED = "paused"
    STANDING_DOWN = "standing_down"


class Weights(NamedTuple):
    """A pod's `cpu.weight`, where 0 is `cpu.idle`."""

    kubelet: int
    in_force: int
    wish: int


@dataclass(frozen=True)
class Snapshot:
    state: State
    at: float
    trust: float = 0.5
    problem: str | None = None
    pod_source: str | None = None
    pod_list_age: float | None = None
    has_pressure: bool = True
    tracked: tuple[TrackedPod, ...] = ()
    absent: tuple[Pod, ...] = ()
    decision: Decision | None = None
    written: Mapping[Path, int] = field(default_factory=dict)
    """The weights that are ours."""
    bursting: Collection[Path] = ()
    """The cgroups whose `cpu.max.burst` is ours. A pod's own may lack one that a container has."""
    unrestored: int = 0
    """Values of ours that should be the kubelet's again, but could not be written."""
    limitations: frozenset[Limitation] = frozenset()
    unmatched_rules: tuple[str, ...] = ()
    trial: TrialStatus | None = None
    paused_by: tuple[str, ...] = ()
    pause_problem: str | None = None
    """Why a pause or a resume would not be seen just now."""
    differs_from_kubelet: tuple[str, ...] | None = None
    """In a pause, the files that were read back and lack the kubelet's value. Otherwise None."""
    inputs: tuple[PodTable, Observation] | None = None
    """What `decision` was made from. `Metrics.publish` adds it."""

    def is_enforcing(self, settings: Settings) -> bool:
        return self.trial.enforcing if self.trial else settings.mode != "observe"

    def epoch(self, settings: Settings) -> Epoch | None:
        """None if nothing was measured."""
        if not (self.decision and self.inputs and self.tracked):
            return None
        table, seen = self.inputs
        in_force = seen.kubelet_weight.copy()
        for index, entry in enumerate(self.tracked if self.written else ()):
            if (weight := self.written.get(entry.cgroup.path)) is not None:
                in_force[index] = weight
        # A weight that could not be restored is in force in any mode.
        applied = self.is_enforcing(settings) or bool((in_force < seen.kubelet_weight).any())
        pods, weights = [e.pod for e in self.tracked], in_force if applied else self.decision.weight
        return Epoch(pods, table, seen, self.decision, weights, applied)

    def weights(self, index: int) -> Weights:
        entry, decision = self.tracked[index], self.decision
        kubelet = kubelet_weight(entry.pod.cpu_millis)
        wish = int(decision.weight[index]) if decision and not entry.skipped else kubelet
        return Weights(kubelet, self.written.get(entry.cgroup.path, kubelet), wish)

    def is_throttled(self, entry: TrackedPod) -> bool:
        """Without a decision the counters were not read, and what they last said may be old."""
        return self.decision is not None and entry.counters.hit_limit

    def hurt_pods(self) -> list[Pod]:
        """In this epoch. One that failed is no longer tracked."""
        if self.decision is None or not self.decision.hurt:
            return []
        pods = (*(entry.pod for entry in self.tracked), *self.absent)
        return [pod for pod in pods if pod.uid in self.decision.hurt]

    def throttled_services(self) -> list[Pod]:
        """Pods of unknown role are among them, since many services declare no port."""
        return [
            entry.pod
            for entry in self.tracked
            if self.is_throttled(entry) and entry.pod.role is not Role.BATCH
        ]

    def behind(self) -> list[Pod]:
        """The services that `light_first` puts behind lighter ones, or would if it were on."""
        if self.decision is None:
            return []
        return list(compress((entry.pod for entry in self.tracked), self.decision.behind))

    def in_the_way(self, index: int) -> Pod | None:
        """The pod that keeps this one from being helped."""
        other = int(self.decision.in_the_way[index]) if self.decision else -1
        return self.tracked[other].pod if other >= 0 else None

    def has_burst(self, entry: TrackedPod) -> bool:
        return entry.cgroup.path in self._above_bursts

    @cached_property
    def _above_bursts(self) -> set[Path]:
        return {group for path in self.bursting for group in (path, *path.parents)}
