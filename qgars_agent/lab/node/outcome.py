"""What one run measured. Times are seconds from the start of the warm-up."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qgars_agent.lab.node.workload import LabPod, Workload
from qgars_agent.policy.arrays import Floats

Progress = Callable[[float, float | None], None]
"""Called with the part of the run that is done, and λ if there is one."""
STEP = 0.1
"""Seconds between the points of a series."""
HITS, MISSES = "hits", "misses"
# λ starts here, so anything less is Hedge's own verdict.
_UNDECIDED = 0.5


@dataclass(frozen=True)
class Moment:
    at: float
    trust: float | None
    """λ, if the agent was asked for it just then."""
    weights: dict[str, int | None]
    """By pod, and of the Burstable group. 0 stands for `cpu.idle`."""
    cores: dict[str, float]
    """Each pod's use since the moment before."""


@dataclass(frozen=True)
class Outcome:
    latencies: dict[str, Floats]
    """Seconds, for each of a service's arrivals. They count from the intended arrival, so that a
    stalled service cannot hide its queue."""
    agent: dict[str, float] = field(default_factory=dict)
    """The agent's own figures."""
    timeline: list[Moment] = field(default_factory=list)
    cpu_seconds: dict[str, Floats] = field(default_factory=dict)
    """Each pod's total so far, at every STEP."""
    timeouts: dict[str, Floats] = field(default_factory=dict)
    """The arrivals of the requests that timed out."""
    failures: dict[str, Floats] = field(default_factory=dict)
    generator: dict[str, float] = field(default_factory=dict)
    request_sizes: dict[str, int] = field(default_factory=dict)
    """By program, the size that cost REQUEST_SECONDS at the end."""
    spans: list[dict[str, Any]] = field(default_factory=list)
    """In Zipkin's v2 format."""
    trial: dict[str, Any] | None = None
    """From the agent's /status."""

    def distrusted_part(self, workload: Workload) -> float:
        """The part of the measured time in which Hedge had voted against the rank."""
        measured = (each.trust for each in self.timeline if each.at >= workload.warm_up)
        trust = [each for each in measured if each is not None]
        return sum(each < _UNDECIDED for each in trust) / max(len(trust), 1)

    def measured_latencies(self, workload: Workload) -> dict[str, Floats]:
        """By service. A chain whose last stage gets only some requests has hits and misses."""
        groups: dict[str, Floats] = {}
        for pod in workload.pods:
            if pod.timed and (measured := workload.measures(pod.arrivals)).any():
                hit = workload.chain(pod)[-1].work == 0
                parts = (
                    {HITS: hit, MISSES: ~hit} if pod.calls and hit.any() else {pod.name: measured}
                )
                groups |= {n: self.latencies[pod.name][measured & p] for n, p in parts.items()}
        return {name: values for name, values in groups.items() if len(values)}

    def cores(self, workload: Workload, counts: Callable[[LabPod], bool]) -> float:
        """What some of the pods used together in the measured time."""
        begin, end = round(workload.warm_up / STEP), round(workload.end / STEP)
        used = [self.cpu_seconds[pod.name] for pod in workload.pods if counts(pod)]
        return float(sum(each[end] - each[begin] for each in used)) / workload.seconds


def percentile_ms(latencies: Floats, percent: float) -> float:
    return 1000 * float(np.percentile(latencies, percent))
