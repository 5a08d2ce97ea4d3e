"""Epochs, summed into intervals. This runs in the loop, so an epoch adds only a few arrays."""

from collections.abc import Callable

import numpy as np

from qgars_agent.history.cost import lost_cores
from qgars_agent.history.epoch import Epoch
from qgars_agent.history.interval import INTERVAL_SECONDS, MILLISECOND, ROW, Interval
from qgars_agent.history.query import POD, PodRecord
from qgars_agent.kube.pod import Pod
from qgars_agent.policy.arrays import Floats


class Recorder:
    def __init__(self, keep: Callable[[Interval], None]) -> None:
        self._keep = keep
        self._open: _Sums | None = None
        self._pods: list[PodRecord] = []

    def add(self, epoch: Epoch, end: float) -> None:
        """`end` is Unix time."""
        if self._open and not self._open.goes_on_with(epoch):
            self.close()
        self._open = self._open or _Sums(epoch, end - epoch.seen.seconds)
        self._open.add(epoch)
        if self._open.seconds >= INTERVAL_SECONDS:
            self.close()

    def close(self) -> None:
        """Ends the open interval, if there is one."""
        sums, self._open = self._open, None
        if sums:
            # Intervals that wait for the disk share their records.
            known = {record: record for record in self._pods}
            self._pods = [known.get(each, each) for each in map(_record, sums.last.pods)]
            self._keep(sums.interval(self._pods))


class _Sums:
    def __init__(self, first: Epoch, start: float) -> None:
        count = len(first.pods)
        self.last = first
        self.seconds = 0.0
        self._start = start
        self._used, self._waited, self._throttled = np.zeros((3, count))
        self._lowered, self._from, self._until = np.zeros((3, count))
        self._idle = np.zeros(len(first.seen.pools.idle))
        self._weight = first.seen.kubelet_weight
        self._ahead = np.zeros(count, dtype=bool)
        self._reasons: dict[int, str] = {}

    def goes_on_with(self, epoch: Epoch) -> bool:
        last = self.last
        return (
            epoch.table.uid == last.table.uid
            and epoch.applied == last.applied
            and len(epoch.seen.pools.idle) == len(self._idle)
            and (epoch.seen.wait is None) == (last.seen.wait is None)
            and not epoch.seen.unwatched_seconds
        )

    def add(self, epoch: Epoch) -> None:
        seen, seconds = epoch.seen, epoch.seen.seconds
        # Without pressure files, all that is known is whether the limit held the pod.
        wait = (seen.throttled if seen.wait is None else seen.wait) * seconds
        self._used += seen.use * seconds
        self._waited += wait
        self._throttled += wait * seen.throttled
        self._idle += seen.pools.idle * seconds
        if (lowered := epoch.lowered).any():
            if (fresh := lowered & (self._lowered == 0)).any():
                self._from[fresh] = self.seconds
                self._ahead |= epoch.ahead
                self._reasons |= {i: epoch.reason(i) for i in np.flatnonzero(fresh).tolist()}
            self._lowered += lowered * seconds
            self._until[lowered] = self.seconds + seconds
            self._weight = np.minimum(self._weight, epoch.weight)
        self.last = epoch
        self.seconds += seconds

    def interval(self, pods: list[PodRecord]) -> Interval:
        last, seen, seconds = self.last, self.last.seen, self.seconds
        lowered, waited = self._lowered > 0, self._waited - self._throttled
        idle, has_pressure = self._idle / seconds, seen.wait is not None
        times: dict[str, Floats] = {
            "used": self._used,
            "waited": waited,
            "throttled": self._throttled,
            "lowered": self._lowered,
            "lowered_from": self._from,
            "lowered_until": self._until,
        }
        if last.applied and has_pressure and lowered.any():
            means = self._used / seconds, waited / seconds, idle
            times["cost"] = lost_cores(last.table, seen, *means, lowered) * seconds
        rows = np.zeros(len(pods), ROW)
        for name, values in times.items():
            rows[name] = np.rint(values / MILLISECOND).clip(0, np.iinfo(ROW[name]).max)
        reasons = sorted(set(self._reasons.values()))
        rows["reason"][list(self._reasons)] = [reasons.index(r) for r in self._reasons.values()]
        rows["pod"] = np.arange(len(pods))
        rows["busy"] = np.rint(100 - 100 * idle / seen.pools.cpus).clip(0, 100)[seen.pools.of_pod]
        rows["pinned"], rows["ahead"] = seen.pinned, self._ahead
        rows["weight"] = self._weight * lowered
        rows["kubelet_weight"] = seen.kubelet_weight * lowered
        return Interval(self._start, seconds, last.applied, has_pressure, reasons, rows, pods)


def _record(pod: Pod) -> PodRecord:
    """`pod.workload` is `shop/Deployment.apps/web`, or a UID."""
    kind, _, workload = pod.workload.removeprefix(f"{pod.namespace}/").partition("/")
    kind, workload = (kind.partition(".")[0].lower(), workload) if workload else (POD, pod.name)
    return PodRecord(pod.uid, pod.namespace, pod.name, kind, workload, pod.role.value)
