"""Telling a pod's wait for its own CPU limit from a wait for other pods.

    cpu.stat   nr_throttled 4341 … throttled_usec 391022617

`cpu.pressure` counts both as waiting. Throttling shows only in the `cpu.stat` of the very group
whose quota ran out, and only once the period ends, so each group with a limit is asked.

The two count differently: pressure is a part of the clock's time, and `throttled_usec` is a sum
over the CPUs that the group was throttled on. `clock_time` converts the sum.
"""

import math
from pathlib import Path

from qgars_agent.cgroups import cgroupfs
from qgars_agent.cgroups.cgroupfs import CpuLimit

_SMOOTHING_SECONDS = 0.5
# The kubelet's cpuCFSQuotaPeriod can be as long as a second.
_SMOOTHING_PERIODS = 3
_RECENT_SECONDS = 60.0
# Throttling for less than this part of the time is ignored. Without pressure files there is no
# wait to compare it with, so the bar is higher.
_LEAST = 0.002
_LEAST_WITHOUT_PRESSURE = 0.05
# The kernel hands out quota in slices for each CPU, so it can run out before all is used.
_NEAR_QUOTA = 0.5
# Throttling is booked late, but a total that gains this much on the clock has jumped.
_MOST_LATE_SECONDS = 10.0


class Throttling:
    def __init__(self) -> None:
        self.limits: dict[Path, CpuLimit] = {}
        self.dominant = False
        """Throttling explains at least half of the pod's waiting."""
        self.recent = False
        self._totals: dict[Path, tuple[int, int] | None] = {}
        self._at = self._read_at = self._throttled_at = float("-inf")
        self._waiting = self._throttled = 0.0
        self._used_since_read = 0.0
        self._near_quota = math.inf
        self._smoothing = _SMOOTHING_SECONDS
        self._read_again = False
        """Throttling is booked late, so a read that may have come too early is repeated."""

    def watch(self, limits: dict[Path, CpuLimit], created: set[Path]) -> None:
        """A group that was just `created` counts from 0, and any other from its first read."""
        self.limits = limits
        self._totals = {
            group: (0, 0) if group in created else self._totals.get(group) for group in limits
        }
        smallest = min((limit.quota for limit in limits.values()), default=math.inf)
        self._near_quota = _NEAR_QUOTA * smallest * 1e-6
        period = max((limit.period for limit in limits.values()), default=0) * 1e-6
        self._smoothing = max(_SMOOTHING_SECONDS, _SMOOTHING_PERIODS * period)
        self._read_again = True

    def sample(self, now: float, use: float, wait: float | None, routine: bool) -> None:
        """Between `routine` reads, only a pod that could have run out of quota is read."""
        seconds, self._at = now - self._at, now
        if seconds <= 0 or not (self.limits or self.recent):
            return
        self._used_since_read += use * seconds if use else 0.0
        suspect = wait != 0 and self._used_since_read >= self._near_quota
        throttled = 0.0
        if suspect or routine or self.dominant or self._read_again:
            self._used_since_read, self._read_again = 0.0, suspect
            most, self._read_at = now - self._read_at + _MOST_LATE_SECONDS, now
            throttled = sum(grown for grown in map(self._growth, self.limits) if grown <= most)
            if throttled > 0:
                self._throttled_at = now
        step = 1 - math.exp(-seconds / self._smoothing)
        self._waiting += step * ((wait or 0.0) - self._waiting)
        self._throttled = min(self._throttled + step * (throttled / seconds - self._throttled), 1.0)
        least = _LEAST_WITHOUT_PRESSURE if wait is None else _LEAST
        self.dominant = self._throttled >= max(self._waiting / 2, least)
        self.recent = now - self._throttled_at < _RECENT_SECONDS

    def _growth(self, group: Path) -> float:
        """Seconds on the clock for which the group was throttled since it was last read."""
        try:
            text = cgroupfs.read(f"{group}/cpu.stat")
            total = cgroupfs.field(text, b"throttled_usec ")
            periods = cgroupfs.field(text, b"nr_throttled ") if b"nr_throttled " in text else 0
        except (OSError, ValueError):
            return 0.0
        before, self._totals[group] = self._totals[group], (total, periods)
        if before is None or total <= before[0]:
            return 0.0
        grown = total - before[0]
        if not periods:
            return grown * 1e-6
        # The kernel counts a period just before it adds that period's time, and a read can fall
        # between the two.
        return clock_time(grown, max(periods - before[1], 1), self.limits[group]) * 1e-6


def clock_time(summed: float, periods: int, limit: CpuLimit) -> float:
    """The longest that a group can have been throttled for, given the sum over its CPUs.

    In each throttled period the group ran for its quota and was held for the rest, on the same
    CPUs. So the part of the period that it was held is held / (quota + held), however many CPUs
    that was. With a quota of 400 ms in 100 ms, a sum of 96 ms is 100 * 96 / 496 = 19 ms. The true
    time is shorter if the group also slept, or waited for other pods, in that period.
    """
    return min(summed, periods * limit.period * summed / (periods * limit.quota + summed))
