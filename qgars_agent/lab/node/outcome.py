"""What one run measured."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from qgars_agent.lab.node.workload import WARM_UP, LabPod
from qgars_agent.policy.arrays import Floats

Progress = Callable[[float, float | None], None]
"""Called with the part of the run that is done, and λ if there is one."""


@dataclass(frozen=True)
class Outcome:
    latencies: dict[str, Floats]
    """Seconds, by service."""
    batch_cores: float
    agent: dict[str, float] = field(default_factory=dict)
    """The agent's own figures."""
    lowered: list[tuple[float, frozenset[str]]] = field(default_factory=list)
    """Over time, which of the pods that ever hog are below their kubelet weight."""

    def percentile_ms(self, percent: float) -> float:
        return 1000 * float(np.percentile(np.concatenate(list(self.latencies.values())), percent))


def measured_latencies(pods: tuple[LabPod, ...], done: dict[str, Floats]) -> dict[str, Floats]:
    """From each request's intended arrival, so that a stalled service cannot hide its queue."""
    return {
        pod.name: (done[pod.name] - pod.arrivals)[pod.arrivals >= WARM_UP]
        for pod in pods
        if pod.timed and (pod.arrivals >= WARM_UP).any()
    }
