"""Wishes for `memory.low`: the plan for the pods, and what they use of it for their groups."""

import math
from collections import Counter
from pathlib import Path

import numpy as np

from qgars_agent.cgroups import cgroupfs
from qgars_agent.cgroups.knobs import MEMORY
from qgars_agent.cgroups.reconciler import Reconciler
from qgars_agent.cgroups.tracker import PodTracker, TrackedPod
from qgars_agent.config.model import Settings
from qgars_agent.policy.arrays import Ints, carry_over
from qgars_agent.policy.inputs import Observation
from qgars_agent.policy.memory import LARGEST_REQUEST, MemoryPlanner, ProtectedUse
from qgars_agent.policy.node_policy import Decision

# A new plan can move every pod's value. Spreading it out avoids one long epoch.
_ROLLOUT_SECONDS = 2.0
_LEAST_PER_EPOCH = 6
# How long a group can hold protection for memory that a pod has freed.
_READ_SECONDS = 1.0
_AT_ONCE = float("-inf")


class MemoryWishes:
    def __init__(self, settings: Settings, tracker: PodTracker, reconciler: Reconciler) -> None:
        self._settings = settings
        self._tracker = tracker
        self._reconciler = reconciler
        self._planner = MemoryPlanner(settings.memory_budget, settings.memory_period)
        self._use = ProtectedUse()
        self._request: Ints = np.zeros(0, dtype=np.intp)
        self._eligible = np.zeros(0, dtype=bool)
        self._originals = self._plan = self._lows = self._request
        self._parents: list[Path] = []
        self._groups: dict[Path, int] = {}
        self._wishes: dict[Path, int] = {}
        self._plan_due = self._read_due = _AT_ONCE

    def configure(self, settings: Settings) -> None:
        self._settings = settings
        self._planner.budget, self._planner.period = settings.memory_budget, settings.memory_period
        self._plan_due = _AT_ONCE

    def reindex(self, previous: Ints) -> None:
        tracked = self._tracker.tracked
        self._planner.reindex(previous)
        self._use.reindex(previous)
        requests = [min(e.pod.memory_bytes, LARGEST_REQUEST) * self._may_write(e) for e in tracked]
        self._request = np.array(requests, dtype=np.intp)
        self._parents = [entry.cgroup.path.parent for entry in tracked]
        self._eligible = (self._request > 0) & ~self._tracker.table.batch
        # What a pod may no longer have goes at once, and does not wait for its turn in a rollout.
        lows = carry_over(self._lows, previous)
        self._lows = lows * (self._eligible & (lows <= self._request))
        self._plan_due = _AT_ONCE

    def drop_plan(self) -> None:
        if self._plan_due != _AT_ONCE or self._wishes:
            self._lows = np.zeros_like(self._lows)
            self._groups, self._wishes = {}, {}
            self._plan_due = _AT_ONCE

    def wishes(self, decision: Decision, seen: Observation, now: float) -> dict[Path, int]:
        if not ((decision.contended or seen.memory_pressed) and self._settings.memory_budget):
            self.drop_plan()
            return self._wishes
        self._planner.observe(decision.allocation, self._eligible & ~decision.behind, seen.seconds)
        if planning := now >= self._plan_due:
            self._make_plan()
            self._plan_due = now + self._settings.memory_period
        if rolling_out := not np.array_equal(self._lows, self._plan):
            most = math.ceil(len(self._plan) * seen.seconds / _ROLLOUT_SECONDS)
            self._lows = _towards(self._plan, self._lows, max(most, _LEAST_PER_EPOCH))
        if reading := planning or now >= self._read_due or self._a_group_was_reset():
            self._use.observe(self._read_protected_use(), period_ends=planning)
            self._read_due = now + _READ_SECONDS
        if reading or rolling_out:
            self._groups = self._group_wishes()
            pods = zip(self._tracker.tracked, self._lows.tolist(), strict=True)
            self._wishes = {entry.cgroup.path: low for entry, low in pods if low} | self._groups
        return self._wishes

    def _may_write(self, entry: TrackedPod) -> bool:
        """Unready and resizing pods too. Left out, they would pay for the others' protection."""
        pod = entry.pod
        untouchable = pod.excluded or pod.critical or pod.uid == self._settings.pod_uid
        return entry.counters.populated and not (untouchable or pod.terminating)

    def _make_plan(self) -> None:
        plan = self._planner.plan(self._request, self._tracker.table.sla_weight, self._eligible)
        # A pod that has no `memory.low`, or as much from the kubelet, needs no wish.
        self._originals = plan.copy()
        for index in np.flatnonzero(plan | self._lows).tolist():
            original = self._reconciler.original(MEMORY, self._tracker.tracked[index].cgroup.path)
            if original is not None:
                self._originals[index] = original
        self._plan = plan * (plan > np.maximum(self._originals, self._read_minimums()))

    def _read_minimums(self) -> Ints:
        """Each pod's `memory.min`, by which a kubelet with MemoryQoS protects requests itself."""
        # It has no effect under a parent that has none, which spares most nodes the reads.
        above = {parent: _minimum_in(parent) for parent in set(self._parents)}
        minimums = np.zeros_like(self._request)
        if any(above.values()):
            for index, entry in enumerate(self._tracker.tracked):
                minimums[index] = min(_minimum_in(entry.cgroup.path), above[self._parents[index]])
        return minimums

    def _read_protected_use(self) -> Ints:
        """By the value in the pod's file, since a wish may have been refused or written over."""
        protected_use = np.zeros_like(self._lows)
        for index in np.flatnonzero(self._lows).tolist():
            cgroup = self._tracker.tracked[index].cgroup.path
            low = _low_in(cgroup)
            used = cgroupfs.read_optional(f"{cgroup}/memory.current") or b""
            protected_use[index] = min(low, int(used)) if used.strip().isdigit() else low
        return np.minimum(protected_use, self._lows)

    def _a_group_was_reset(self) -> bool:
        """A reload of systemd resets the pods too, and their groups must not come back first."""
        in_force = self._reconciler.in_force[MEMORY]
        return any(in_force[group] != _low_in(group) for group in self._groups if group in in_force)

    def _group_wishes(self) -> dict[Path, int]:
        """A pod's protection is capped by its ancestors', so each grows by what the pod uses."""
        extras = np.minimum(self._use.counted, self._lows) - self._originals
        added: Counter[Path] = Counter()
        for parent, extra in zip(self._parents, extras.tolist(), strict=True):
            if extra > 0:
                added[parent] += extra
        wishes: dict[Path, int] = {}
        for group, extra in added.items():
            for ancestor in (group, *group.parents):
                if self._settings.cgroup_root not in ancestor.parents:
                    break
                if (original := self._reconciler.original(MEMORY, ancestor)) is not None:
                    wishes[ancestor] = wishes.get(ancestor, original) + extra
        return wishes


def _low_in(cgroup: Path) -> int:
    try:
        return MEMORY.read(cgroup)
    except (OSError, ValueError):
        return 0


def _minimum_in(cgroup: Path) -> int:
    text = (cgroupfs.read_optional(f"{cgroup}/memory.min") or b"").strip()
    if text.isdigit():
        return min(int(text), LARGEST_REQUEST)
    return LARGEST_REQUEST if text == b"max" else 0


def _towards(plan: Ints, lows: Ints, most: int) -> Ints:
    """Changes at most `most` values. New ones come last and together, for one journal write."""
    moving = np.flatnonzero((lows != plan) & (lows > 0))
    if len(moving) <= most:
        return plan
    # Falling values go first, so that the sum never passes the old plan's or the new one's.
    chosen = moving[np.argsort((plan - lows)[moving], kind="stable")[:most]]
    moved = lows.copy()
    moved[chosen] = plan[chosen]
    return moved
