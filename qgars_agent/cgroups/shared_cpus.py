"""The CPUs that pods compete for, which may be fewer than the node has.

The CPU manager gives some containers CPUs of their own, a cpuset or a quota may confine all of
kubepods, a runtime plugin may split the CPUs into pools, and CPUs come and go. Weights matter only
among pods that can meet on a CPU.
"""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from qgars_agent.cgroups import cgroupfs
from qgars_agent.cgroups.counters import OptionalRate, PodCounters
from qgars_agent.cgroups.idle_time import idle_seconds
from qgars_agent.policy.arrays import Floats
from qgars_agent.policy.pools import Pools

_REFRESH_SECONDS = 1.0
# On a large node `/proc/stat` is costly to read, and it counts in steps of 10 ms.
_IDLE_SECONDS = 0.5
# A pod that may run on any CPU counts as sharing them only if it uses this many cores. One that
# uses less may be just a sandbox whose containers have not started.
_ACTIVE = 0.01

CpuSet = frozenset[int]


class SharedCpus:
    def __init__(self, root: Path, proc_root: Path) -> None:
        self._root = root
        self._proc_root = proc_root
        self._node_usage = OptionalRate(root / "cpu.stat", b"usage_usec ")
        self._pods: Sequence[PodCounters] | None = None
        self._due = float("-inf")
        self._allowed: CpuSet = frozenset()
        self._pools: list[CpuSet] = []
        self._node = 0.0
        self._idle: dict[int, float] = {}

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
        shared, exclusive, places = _divide(allowed, pods)
        pools = list(dict.fromkeys(cpus for cpus in places if cpus)) or [shared]
        self._of_pod = np.array([pools.index(c) if c else 0 for c in places], dtype=np.intp)
        self._rivals = np.array([[not pool.isdisjoint(c) for c in places] for pool in pools], bool)
        limits = filter(None, map(cgroupfs.cpu_limit, upwards))
        quota = min((limit.quota / limit.period for limit in limits), default=np.inf)
        self._cpus = np.minimum([len(pool) for pool in pools], quota)
        # The node's own daemons count only where they have no other CPUs to run on.
        self._whole_node = np.array([p | exclusive >= node and len(p) <= quota for p in pools])
        if pools != self._pools:
            self._pools, self._lost = pools, np.zeros(len(pools))
            self._idle_read_at, self._idle = float("-inf"), {}
            self._free_seconds = np.zeros(len(pools))

    def sample(self, now: float) -> float:
        """Returns the cores that the whole node uses, or 0 if its cgroup does not say."""
        self._node = self._node_usage.sample(now)
        return self._node

    def pools(self, use: Floats, now: float, seconds: float) -> Pools:
        daemons = max(self._node - float(use.sum()), 0) * self._whole_node
        free = np.maximum(self._cpus - self._rivals @ use - daemons, 0)
        self._free_seconds += free * seconds
        # A root that does not count the node's use is not the one that `/proc` describes.
        if now - self._idle_read_at >= _IDLE_SECONDS and self._node_usage.available:
            self._find_lost_cores(now)
        return Pools(self._of_pod, self._rivals, self._cpus, np.maximum(free - self._lost, 0))

    def _find_lost_cores(self, now: float) -> None:
        """What the cgroups' counters showed as free, and was not idle, was stolen or taken."""
        before, self._idle = self._idle, idle_seconds(self._proc_root)
        seconds, known = now - self._idle_read_at, before.keys() & self._idle.keys()
        idle = [
            sum(self._idle[cpu] - before[cpu] for cpu in pool) if pool <= known else np.inf
            for pool in self._pools
        ]
        self._lost = np.maximum(self._free_seconds - idle, 0) / seconds
        self._idle_read_at, self._free_seconds = now, np.zeros(len(self._pools))

    def close(self) -> None:
        self._node_usage.close()


def _divide(allowed: CpuSet, pods: Sequence[PodCounters]) -> tuple[CpuSet, CpuSet, list[CpuSet]]:
    """The shared CPUs, those that one pod has to itself, and each pod's pool: none if it has such.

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
    pinned = [not private.isdisjoint(place) for place in places]
    pools = [
        frozenset() if alone else frozenset[int]().union(*place) or shared
        for place, alone in zip(places, pinned, strict=True)
    ]
    return shared, exclusive, pools


def _places(allowed: CpuSet, pod: PodCounters) -> set[CpuSet]:
    """Where its containers run. The pod's own group and its sandbox keep every CPU regardless."""
    if not pod.populated:
        return set()
    confined = {cpus for cpus in pod.cpusets if cpus < allowed}
    confined -= {wider for wider in confined if any(cpus < wider for cpus in confined)}
    return confined or ({allowed} if pod.rates[0] >= _ACTIVE else set())
