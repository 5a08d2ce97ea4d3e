"""Wishes for `cpu.weight` and `cpu.idle`.

Kernels before about 6.12 show an idle cgroup's weight as 0. A kubelet that reads weights back
takes that for a huge request, and publishes it. Where both meet, weight 1 is the lowest step.
Vendors patch their kernels, so the kernel is judged by what it shows and not by its version.
"""

from pathlib import Path

import numpy as np

from qgars_agent.cgroups import cgroupfs
from qgars_agent.cgroups.knobs import CPU
from qgars_agent.cgroups.layout import has_file
from qgars_agent.cgroups.reconciler import Reconciler
from qgars_agent.cgroups.tracker import PodTracker
from qgars_agent.policy.arrays import Ints
from qgars_agent.policy.node_policy import Decision
from qgars_agent.policy.tree.model import IDLE

# Each try of `cpu.idle` on such a node shows the kubelet a wrong weight for a moment.
_RETRY_IDLE_SECONDS = 3600.0


class WeightWishes:
    def __init__(self, tracker: PodTracker, reconciler: Reconciler) -> None:
        self._tracker = tracker
        self._reconciler = reconciler
        self._ours = reconciler.in_force[CPU]
        self._newly_idle: list[Path] = []
        self._retry_idle_at = float("-inf")
        self._kernel_shows_zero = False
        self._kubelet_reads_weights = True

    @property
    def idle_shows_zero(self) -> bool:
        """Whether this kernel and this kubelet together rule out `cpu.idle`."""
        return self._kernel_shows_zero and self._kubelet_reads_weights

    def follow_kubelet(self, reads_weights: bool, now: float) -> None:
        """After an upgrade of the kubelet, pods that are idle already must stop being so."""
        if reads_weights != self._kubelet_reads_weights:
            self._kubelet_reads_weights = reads_weights
            self._bar_idle_if_unsafe(now)

    def in_force(self) -> Ints:
        """Each tracked pod's weight."""
        weights, index_of = self._tracker.kubelet_weights.copy(), self._tracker.index_of
        for cgroup, weight in self._ours.items():
            if cgroup in index_of:
                weights[index_of[cgroup]] = weight
        return weights

    def kubelet_burstable_weight(self) -> int:
        tracker = self._tracker
        # With no pod of another class the group has no rival, and the two reads are saved.
        group = tracker.burstable_group if tracker.has_other_classes else None
        return (group and self._reconciler.original(CPU, group)) or tracker.burstable_spec_weight

    def wishes(self, decision: Decision, now: float) -> dict[Path, int]:
        tracker, wishes = self._tracker, {}
        self._newly_idle = []
        for index in np.flatnonzero(decision.weight < tracker.kubelet_weights):
            cgroup, weight = tracker.tracked[index].cgroup.path, int(decision.weight[index])
            if weight == IDLE and (now < self._retry_idle_at or self._ours.get(cgroup) != IDLE):
                if now >= self._retry_idle_at and has_file(cgroup, "cpu.idle"):
                    self._newly_idle.append(cgroup)
                else:
                    weight = 1
            wishes[cgroup] = weight
        group = tracker.burstable_group
        if group and decision.burstable_weight < decision.kubelet_burstable_weight:
            wishes[group] = decision.burstable_weight
        return wishes

    def idle_went_wrong(self, now: float) -> bool:
        """Reads back every pod that has just been idled."""
        idled, self._newly_idle = self._newly_idle, []
        for cgroup in idled:
            if self._ours.get(cgroup) == IDLE and (
                shown := cgroupfs.read_optional(cgroup / CPU.file)
            ):
                self._kernel_shows_zero = shown.strip() == b"0"
                self._bar_idle_if_unsafe(now)
                if self.idle_shows_zero:
                    return True
        return False

    def _bar_idle_if_unsafe(self, now: float) -> None:
        self._retry_idle_at = now + _RETRY_IDLE_SECONDS if self.idle_shows_zero else float("-inf")
