"""A pod's CPU counters, as rates. All totals are microseconds.

cpu.stat       usage_usec 40026358
cpu.pressure   some avg10=51.64 avg60=55.81 avg300=39.46 total=184809062
"""

import os
import random
from pathlib import Path

from qgars_agent.cgroups import cgroupfs
from qgars_agent.cgroups.cgroupfs import CounterFile
from qgars_agent.cgroups.subtree import Subtree
from qgars_agent.cgroups.throttling import Throttling

_LIMITS_SECONDS = 1.8
_CPUSETS_SECONDS = 5.0
_RETRY_SECONDS = 5.0
# A new container is often throttled as it starts, so a jump in waiting prompts a look for one.
_WAIT_JUMP = 0.1
_CHECK_GAP_SECONDS = 0.4
# A total grows by at most a second a second for each CPU. A read that comes late in its epoch
# shows more, so only this many times as much is taken for a jump.
_MOST_OVERSHOOT = 4


class Rate:
    """How fast a total grows, in seconds per second.

    If the total was reset, has jumped or cannot be parsed, the last rate is repeated once.
    """

    def __init__(self, path: Path, key: bytes) -> None:
        self._path = path
        self._file = CounterFile(path, key)
        self._cpus = 1
        self._at: float | None = None
        self._rate = 0.0
        self._total = 0

    def sample(self, now: float) -> float:
        last, self._rate = self._rate, 0.0
        try:
            total = self._file.read()
        except ValueError:
            return last
        grown, since = total - self._total, self._at
        self._total, self._at = total, now
        if since is None or grown < 0 or now <= since:
            return last
        rate = grown * 1e-6 / (now - since)
        if rate > _MOST_OVERSHOOT * self._cpus:
            # They are counted only now, since most totals never come near, and CPUs can be added.
            self._cpus = _node_cpus(self._path)
            if rate > _MOST_OVERSHOOT * self._cpus:
                return last
        self._rate = rate
        return rate

    def close(self) -> None:
        self._file.close()


class OptionalRate(Rate):
    """For a file that may be missing. It is tried again, since `cgroup.pressure` can turn it on."""

    available = True
    _retry_due = float("-inf")

    def sample(self, now: float) -> float:
        if now < self._retry_due:
            return 0.0
        try:
            rate = super().sample(now)
        except OSError:
            self.close()
            self.available, self._at = False, None
            self._retry_due = now + _jittered(_RETRY_SECONDS)
            return 0.0
        self.available = True
        return rate


class PodCounters:
    """Reads use and waiting at each sample, and limits and cpusets every few seconds."""

    def __init__(self, cgroup: Path) -> None:
        self._cgroup = cgroup
        self._usage = Rate(cgroup / "cpu.stat", b"usage_usec ")
        self._subtree = Subtree(cgroup)
        self._throttling = Throttling()
        self._limits_due = self._cpusets_due = self._check_due = float("-inf")
        self.pressure = OptionalRate(cgroup / "cpu.pressure", b"total=")
        self.populated = cgroupfs.is_populated(cgroup)
        self.rates = (0.0, 0.0)
        self.quotas: dict[Path, int] = {}
        """Microseconds, for each level that has a quota, parents first. Replaced on a change."""
        self.cpusets: frozenset[frozenset[int]] = frozenset()
        """The different sets of CPUs that its cgroups may run on."""

    @property
    def throttled(self) -> bool:
        """Most of its waiting, just now, is for its own CPU limit."""
        return self._throttling.dominant

    @property
    def hit_limit(self) -> bool:
        """The kernel has throttled it, at any depth, within the last minute."""
        return self._throttling.recent

    def sample(self, now: float) -> tuple[float, float]:
        """Cores used, and the part of the time spent waiting. OSError if the cgroup is gone."""
        last_wait = self.rates[1]
        use, wait = self.rates = self._usage.sample(now), min(self.pressure.sample(now), 1.0)
        routine = now >= self._limits_due
        if routine or (wait - last_wait >= _WAIT_JUMP and now >= self._check_due):
            if not routine:
                self._check_due = now + _CHECK_GAP_SECONDS
            added = self._subtree.refresh()
            if routine or added:
                self._limits_due = now + _jittered(_LIMITS_SECONDS)
                self.populated = use > 0 or cgroupfs.is_populated(self._cgroup)
                self._read_limits(added)
            if added or now >= self._cpusets_due:
                self._cpusets_due = now + _jittered(_CPUSETS_SECONDS)
                self.read_cpusets()
        self._throttling.sample(now, use, wait if self.pressure.available else None, routine)
        return self.rates

    def read_cpusets(self) -> None:
        self.cpusets = frozenset(filter(None, map(cgroupfs.cpuset, self._subtree.groups)))

    def close(self) -> None:
        self._usage.close()
        self.pressure.close()

    def _read_limits(self, added: set[Path]) -> None:
        groups = self._subtree.groups
        limits = {group: limit for group in groups if (limit := cgroupfs.cpu_limit(group))}
        if added or limits != self._throttling.limits:
            self.quotas = {group: limit.quota for group, limit in limits.items()}
            # At the first look every group is new to us, but its totals may be days old.
            self._throttling.watch(limits, set() if self._cgroup in added else added)


def _node_cpus(file: Path) -> int:
    return max(len(cgroupfs.cpuset(group)) for group in file.parents) or os.cpu_count() or 1


def _jittered(seconds: float) -> float:
    """Spreads the slower reads of many pods over many epochs."""
    return seconds * random.uniform(0.7, 1.0)
