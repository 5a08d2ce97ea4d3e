"""The CPUs that pods compete for, which may be fewer than the node has.

The CPU manager gives some containers CPUs of their own, a cpuset or a quota may confine all of
kubepods, and CPUs come and go. Weights matter only on what is left.
"""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from qgars_agent.cgroups import cgroupfs
from qgars_agent.cgroups.counters import OptionalRate, PodCounters
from qgars_agent.policy.arrays import Bools, Floats

_REFRESH_SECONDS = 1.0
# A pod that may run on any CPU counts as sharing them only if it uses this many cores. One that
# uses less may be just a sandbox whose containers have not started.
_ACTIVE = 0.01

CpuSet = frozenset[int]


class SharedCpus:
    def __init__(self, root: Path) -> None:
        self._root = root
        self._node_usage = OptionalRate(root / "cpu.stat", b"usage_usec ")
        self._pods: Sequence[PodCounters] | None = None
        self._due = float("-inf")
        self._allowed: CpuSet = frozenset()
        self._whole_node = True
        self.count = 1.0
        self.pinned: Bools = np.zeros(0, dtype=bool)

    def refresh(self, kubepods: Path, pods: Sequence[PodCounters], now: float) -> None:
        if pods is self._pods and now < self._due:
            return
        self._pods, self._due = pods, now + _REFRESH_SECONDS
        upwards = [
            path for path in (kubepods, *kubepods.parents) if path.is_relative_to(self._root)
        ]
        cpusets = list(filter(None, map(cgroupfs.cpuset, upwards)))
        cpusets = cpusets or [frozenset(range(os.cpu_count() or 1))]
        allowed, node = cpusets[0], cpusets[-1]
        if self._allowed and allowed != self._allowed:
            for pod in pods:
                pod.read_cpusets()
        self._allowed = allowed
        shared, exclusive, self.pinned = _divide(allowed, pods)
        limits = filter(None, map(cgroupfs.cpu_limit, upwards))
        self.count = min([float(len(shared)), *(limit.quota / limit.period for limit in limits)])
        self._whole_node = shared | exclusive >= node and self.count == len(shared)

    def utilisation(self, use: Floats, now: float) -> float:
        """The node's own daemons count only where they have no other CPUs to run on."""
        node = self._node_usage.sample(now)
        pinned = float(use[self.pinned].sum())
        busy = max(float(use.sum()), node if self._whole_node else 0.0)
        return (busy - pinned) / self.count

    def close(self) -> None:
        self._node_usage.close()


def _divide(allowed: CpuSet, pods: Sequence[PodCounters]) -> tuple[CpuSet, CpuSet, Bools]:
    """The shared CPUs, those that one pod has to itself, and which pods have such.

    Waiting is read for a whole pod, so it counts as pinned if any container has CPUs of its own.
    """
    places = [_places(allowed, pod) for pod in pods]
    users = Counter(cpus for place in places for cpus in place)
    private = {
        cpus
        for place in places
        for cpus in place
        if cpus != allowed
        and users[cpus] == 1
        and all(cpus.isdisjoint(other) or (users[other] == 1 and other in place) for other in users)
    }
    exclusive = frozenset[int]().union(*private)
    shared = frozenset[int]().union(*(users.keys() - private)) or allowed - exclusive or allowed
    return shared, exclusive, np.array([not private.isdisjoint(p) for p in places], dtype=bool)


def _places(allowed: CpuSet, pod: PodCounters) -> set[CpuSet]:
    """Where its containers run. The pod's own group and its sandbox keep every CPU regardless."""
    if not pod.populated:
        return set()
    confined = {cpus for cpus in pod.cpusets if cpus < allowed}
    confined -= {wider for wider in confined if any(cpus < wider for cpus in confined)}
    return confined or ({allowed} if pod.rates[0] >= _ACTIVE else set())
