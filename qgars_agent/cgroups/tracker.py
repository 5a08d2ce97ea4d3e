"""The pod list matched to cgroups, and sampled each epoch."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qgars_agent.cgroups import cgroupfs, layout
from qgars_agent.cgroups.counters import PodCounters
from qgars_agent.cgroups.layout import PodCgroup
from qgars_agent.cgroups.limitations import Limitation, LimitationWatch, relevant
from qgars_agent.cgroups.memory_stalls import MemoryStalls
from qgars_agent.cgroups.shared_cpus import SharedCpus
from qgars_agent.config.model import Settings
from qgars_agent.kube.kubelet_weight import kubelet_weight
from qgars_agent.kube.pod import Pod, Qos
from qgars_agent.kube.table import pod_table, skip_reason
from qgars_agent.policy.arrays import Bools, Floats, Ints
from qgars_agent.policy.inputs import Observation

_RESCAN_SECONDS = 2.0
# Looking for another kubepods group walks much of the node's cgroup tree.
_RELOCATE_SECONDS = 10.0
_READS_PER_EPOCH = 12
# A pod is quiet while its cores in use and its part of the time waiting add up to less than this.
_QUIET = 0.3
_QUIET_SECONDS = 1.0
# On a large node, a smaller jump than this part of its use crowds nobody.
_SURGE_PART = 0.05


@dataclass(frozen=True)
class TrackedPod:
    """A pod that has not finished, with its cgroup."""

    pod: Pod
    cgroup: PodCgroup
    counters: PodCounters
    skipped: str | None
    """Why the agent leaves it alone, if it does."""


class PodTracker:
    def __init__(self, root: Path, proc_root: Path, own_uid: str | None) -> None:
        self._root = root
        self._own_uid = own_uid
        self._cpus = SharedCpus(root, proc_root)
        self._limitations = LimitationWatch()
        self._memory_stalls = MemoryStalls()
        self._kubepods: Path | None = None
        self._pods: tuple[Pod, ...] | None = None
        self._rescan_due = self._relocate_due = float("-inf")
        self._turn = 0
        self.absent: tuple[Pod, ...] = ()
        """Listed, but finished or without a cgroup."""
        self.finished_cgroups: set[Path] = set()
        self._failed: frozenset[str] = frozenset()
        self._unexplained = 0.0
        """Cores that the node usually uses beyond what its pods are seen to use."""
        self._adopt(())

    def refresh(self, pods: tuple[Pod, ...], now: float) -> Ints | None:
        """After a change, each entry's previous index, or -1 if it is new."""
        previous = None
        if pods is not self._pods or now >= self._rescan_due:
            previous = self._match(pods, now)
        if previous is not None or now >= self._limitations.due:
            found = [(entry.pod, entry.cgroup.path, entry.counters) for entry in self.tracked]
            self._limitations.update(found, self.absent, now)
        return previous

    def limitations(self, settings: Settings) -> frozenset[Limitation]:
        """What keeps the agent from doing all that these settings ask for."""
        return relevant(self._limitations.current, settings)

    def observe(
        self, now: float, seconds: float, queue: Floats, weights: Ints, burstable: int
    ) -> Observation:
        lowered = weights < self.kubelet_weights
        due = self._due(seconds, lowered)
        self._read(due, now)
        self._cpus.refresh(self._kubepods or self._root, self._counters, now)
        node = self._cpus.sample(now)
        # A quiet pod that surges must not go unseen while a service has given way to it.
        surged = self._beyond_pods(node) - self._unexplained >= max(_QUIET, _SURGE_PART * node)
        if surged and (lowered & ~self.table.batch).any():
            self._read(~due, now)
        beyond = self._beyond_pods(node)
        self._unexplained += (beyond - self._unexplained) * min(seconds / _QUIET_SECONDS, 1)
        use, wait = self._rates.T.copy()
        return Observation(
            seconds=seconds,
            use=use,
            wait=wait if self.has_pressure else None,
            throttled=self._throttled.copy(),
            pools=self._cpus.pools(use, now, seconds),
            queue=queue,
            weight=weights,
            kubelet_weight=self.kubelet_weights,
            kubelet_burstable_weight=burstable,
            memory_pressed=self._memory_stalls.pressed(now),
            failed=self._failed,
        )

    @property
    def has_pressure(self) -> bool:
        return not self._counters or any(c.pressure.available for c in self._counters)

    def close(self) -> None:
        self._cpus.close()
        self._memory_stalls.close()
        for counters in self._counters:
            counters.close()

    def _match(self, pods: tuple[Pod, ...], now: float) -> Ints | None:
        cgroups = self._scan(pods, now)
        known = {(old.pod.uid, old.cgroup): index for index, old in enumerate(self.tracked)}
        tracked, previous, absent = [], [], []
        for pod in sorted({p.uid: p for p in pods}.values(), key=lambda p: (p.created, p.uid)):
            if pod.finished or (cgroup := cgroups.get(pod.uid)) is None:
                absent.append(pod)
                continue
            index = known.pop((pod.uid, cgroup), -1)
            counters = self.tracked[index].counters if index >= 0 else PodCounters(cgroup.path)
            # A paused agent takes no samples, which is how it would otherwise learn of this.
            counters.populated = counters.populated or cgroupfs.is_populated(cgroup.path)
            skipped = skip_reason(pod, self._own_uid, populated=counters.populated)
            tracked.append(TrackedPod(pod, cgroup, counters, skipped))
            previous.append(index)
        for index in known.values():
            self.tracked[index].counters.close()
        self._pods, self.absent = pods, tuple(absent)
        self._failed = frozenset(pod.uid for pod in absent if pod.failed)
        self.finished_cgroups = {
            cgroups[pod.uid].path for pod in absent if pod.finished and pod.uid in cgroups
        }
        awaited = any(not pod.finished for pod in absent) or any(
            entry.pod.ready and not entry.counters.populated for entry in tracked
        )
        self._rescan_due = now + _RESCAN_SECONDS if awaited else float("inf")
        self._memory_stalls.follow(self._kubepods, [(e.pod, e.cgroup.path) for e in tracked])
        if tuple(tracked) == self.tracked:
            return None
        self._adopt(tuple(tracked))
        return np.array(previous, dtype=np.intp)

    def _due(self, seconds: float, lowered: Bools) -> Bools:
        """Reading is most of an epoch's cost, so on a crowded node quiet pods take turns."""
        count = len(self._counters)
        turns = min(count // _READS_PER_EPOCH, round(_QUIET_SECONDS / seconds))
        if turns <= 1:
            return np.ones(count, dtype=bool)
        self._turn = (self._turn + 1) % turns
        due: Bools = lowered | (self._rates.sum(axis=1) >= _QUIET)
        due[self._turn :: turns] = True
        return due

    def _read(self, pods: Bools, now: float) -> None:
        for index in np.flatnonzero(pods).tolist():
            counters = self._counters[index]
            populated = counters.populated
            self._rates[index] = self._sample(counters, now)
            self._throttled[index] = counters.throttled
            if counters.populated != populated:
                self._rescan_due = now

    def _beyond_pods(self, node: float) -> float:
        return max(node - float(self._rates[:, 0].sum()), 0)

    def _sample(self, counters: PodCounters, now: float) -> tuple[float, float]:
        try:
            return counters.sample(now)
        except OSError as error:
            if not cgroupfs.is_gone(error):
                raise
            counters.close()
            counters.populated = False
            self._rescan_due = min(self._rescan_due, now + _RESCAN_SECONDS)
            return 0.0, 0.0

    def _scan(self, pods: tuple[Pod, ...], now: float) -> dict[str, PodCgroup]:
        """Looks for a better tree whenever Ready pods have no processes in this one."""
        cgroups = layout.pod_cgroups(self._kubepods) if self._kubepods else {}
        live = {pod.uid for pod in pods if not pod.finished}
        running = live & cgroups.keys()
        running -= {entry.pod.uid for entry in self.tracked if not entry.counters.populated}
        astray = any(pod.ready and pod.uid not in running for pod in pods)
        if running and not (astray and now >= self._relocate_due):
            return cgroups
        self._relocate_due = now + _RELOCATE_SECONDS
        self._kubepods = layout.locate(self._root, live)
        return layout.pod_cgroups(self._kubepods)

    def _adopt(self, tracked: tuple[TrackedPod, ...]) -> None:
        self.tracked: tuple[TrackedPod, ...] = tracked
        self.index_of = {entry.cgroup.path: index for index, entry in enumerate(tracked)}
        self._counters = [entry.counters for entry in tracked]
        self._rates = np.array([c.rates for c in self._counters], dtype=float).reshape(-1, 2)
        self._throttled = np.array([c.throttled for c in self._counters], dtype=bool)
        burstable = [entry for entry in tracked if entry.cgroup.qos is Qos.BURSTABLE]
        self.burstable_group = burstable[0].cgroup.path.parent if burstable else None
        self.has_other_classes = len(burstable) < len(tracked)
        self.burstable_spec_weight = kubelet_weight(sum(r.pod.cpu_millis for r in burstable))
        self.kubelet_weights: Ints = np.array(
            [kubelet_weight(r.pod.cpu_millis) for r in tracked], dtype=np.intp
        )
        self.table = pod_table(
            [entry.pod for entry in tracked],
            [entry.cgroup.qos for entry in tracked],
            [entry.skipped is None for entry in tracked],
            self._own_uid,
        )
