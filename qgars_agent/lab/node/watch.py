"""Following pods' weights and CPU use through a run, from their cgroups."""

import time

import numpy as np

from qgars_agent.lab.node.bed import Bed
from qgars_agent.lab.node.manifests import BURSTABLE, group_of
from qgars_agent.lab.node.outcome import STEP, Moment
from qgars_agent.lab.node.workload import Workload
from qgars_agent.policy.arrays import Floats

# Reading more pods than this at every STEP would itself load the node.
_MOST_PODS = 20


class Watch:
    def __init__(self, workload: Workload, bed: Bed, start: float) -> None:
        self._bed, self._start, self._end = bed, start, workload.end
        self._groups = {pod.name: group_of(pod) for pod in workload.pods[:_MOST_PODS]}
        self._used: dict[str, list[float]] = {name: [] for name in self._groups}
        self.timeline: list[Moment] = []

    def sample(self, trust: float | None = None) -> None:
        now, cores = time.monotonic() - self._start, {}
        for name, used in self._used.items():
            used.append(self._bed.cpu_seconds(self._groups[name]))
            if self.timeline:
                cores[name] = round((used[-1] - used[-2]) / (now - self.timeline[-1].at), 3)
        groups = self._groups | {BURSTABLE: BURSTABLE}
        weights = {name: self._bed.weight(group) for name, group in groups.items()}
        self.timeline.append(Moment(now, trust, weights, cores))

    def cpu_seconds(self) -> dict[str, Floats]:
        grid = np.arange(round(self._end / STEP) + 1) * STEP
        times = [moment.at for moment in self.timeline]
        totals = {name: np.interp(grid, times, used) for name, used in self._used.items()}
        return {name: total - total[0] for name, total in totals.items()}
