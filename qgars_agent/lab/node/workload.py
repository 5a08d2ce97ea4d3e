"""What runs on the node. Times are seconds from the start of the warm-up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from qgars_agent.kube.pod import Qos
from qgars_agent.policy.arrays import Bools, Floats, Ints

CPUS = 2
WARM_UP = 3.0
"""Not measured: the agent needs about 3 s of load before it lowers a pod."""
REQUEST_SECONDS = 0.0035
"""The CPU time of a real service's request, where a scenario names no other."""
TIMEOUT = 5.0
FOREVER = 1e9
TRUSTED = 0.9
"""The λ above which the agent counts as trusting its rank again."""
LONGEST_RECOVERY = 30.0
"""How long a run with turns goes on after its measured time, if λ stays below TRUSTED."""

Spans = tuple[tuple[float, float], ...]
"""Stretches of time, each from when until when."""
ALWAYS: Spans = ((0.0, FOREVER),)

_BURST_SECONDS = 0.3
_BURST_FRACTION = 0.2
_WORK_SIGMA = 0.8


class Kind(StrEnum):
    """What the pod's spec says of it."""

    DEPLOYMENT = "Deployment"
    STATEFUL_SET = "StatefulSet"
    DAEMON_SET = "DaemonSet"
    JOB = "Job"
    NO_PORT = "Deployment with no port or probe"


class Size(StrEnum):
    """The side on which the report counts a pod. The agent is not told."""

    LIGHT = "light"
    MIDDLE = "middle"
    HEAVY = "heavy"


class Program(StrEnum):
    """By the name of its executable."""

    NGINX = "nginx"
    REDIS = "redis-server"
    NODE = "node"
    XZ = "xz"
    GCC = "gcc"
    SYNTHETIC = "synthetic"
    """Our own Python processes, which spin."""


@dataclass(frozen=True)
class LabPod:
    name: str
    cpu_millis: int
    qos: Qos = Qos.BURSTABLE
    kind: Kind = Kind.DEPLOYMENT
    program: Program = Program.SYNTHETIC
    limit_millis: int | None = None
    workers: int = 1
    gauge: bool = False
    sla_weight: float = 1.0

    arrivals: Floats = field(default_factory=lambda: np.zeros(0))
    """Of the requests from outside the node."""
    work: Floats = field(default_factory=lambda: np.zeros(0))
    """CPU seconds of each request. Further down a chain, 0 for a request that ends earlier."""
    calls: str | None = None
    """The service that it calls before it answers."""
    timed: bool = True
    size: Size | None = None

    shifts: Spans = ()
    """When it takes all the CPU that it can get."""
    pause: float = 0.0
    """How long it waits after each second of CPU time in a shift."""
    turns: Spans = ()
    """When a light service's requests make it a heavy one."""
    lifetime: tuple[float, float] = ALWAYS[0]
    """When the kubelet lists it. Only the many-CPU benchmark starts and ends pods."""

    @property
    def is_batch(self) -> bool:
        """What it really does, whatever its spec says."""
        in_shifts_at_first = bool(self.shifts) and self.shifts[0][0] <= self.lifetime[0]
        return self.program in (Program.XZ, Program.GCC) or in_shifts_at_first

    @property
    def worker_of_request(self) -> Ints:
        """As good as random, and the same in every arm."""
        return (self.arrivals * 1e6).astype(np.int64) % self.workers


Pods = Callable[[np.random.Generator, float], list[LabPod]]
"""Draws a node's pods, for a run that ends at the given time."""


@dataclass(frozen=True)
class Workload:
    pods: tuple[LabPod, ...]
    end: float
    warm_up: float = WARM_UP

    @property
    def seconds(self) -> float:
        """How long it is measured."""
        return self.end - self.warm_up

    def measures(self, times: Floats) -> Bools:
        return (self.warm_up <= times) & (times < self.end)

    @property
    def programs(self) -> set[Program]:
        return {pod.program for pod in self.pods}

    @property
    def turns(self) -> Spans:
        return tuple(turn for pod in self.pods for turn in pod.turns)

    def chain(self, entry: LabPod) -> list[LabPod]:
        """The pod, the one that it calls, and so on."""
        called = [pod for pod in self.pods if pod.name == entry.calls]
        return [entry, *(self.chain(called[0]) if called else ())]


def back_to_back(workloads: Sequence[Workload]) -> Workload:
    """The first one's warm-up, and then each one's measured time. They differ by seed only."""
    first = workloads[0]
    if len(workloads) == 1:
        return first
    pods = {pod.name: pod for pod in first.pods}
    for index, later in enumerate(workloads[1:], 1):
        offset = index * first.seconds
        entries = {
            hop.name: pod for pod in later.pods if len(pod.arrivals) for hop in later.chain(pod)
        }
        for pod in later.pods:
            so_far, kept = pods[pod.name], later.measures(entries.get(pod.name, pod).arrivals)
            arrivals = pod.arrivals[later.measures(pod.arrivals)] + offset
            shifts = (
                *_within(so_far.shifts, 0, later.warm_up + offset),
                *(
                    (begin + offset, end + offset)
                    for begin, end in _within(pod.shifts, later.warm_up, FOREVER)
                ),
            )
            pods[pod.name] = replace(
                so_far,
                arrivals=np.append(so_far.arrivals, arrivals),
                work=np.append(so_far.work, pod.work[kept]),
                shifts=ALWAYS if pod.shifts == ALWAYS else shifts,
            )
    end = first.warm_up + len(workloads) * first.seconds
    return Workload(tuple(pods.values()), end, first.warm_up)


def _within(spans: Spans, begin: float, end: float) -> Spans:
    return tuple((max(a, begin), min(b, end)) for a, b in spans if a < end and b > begin)


def steady_arrivals(rng: np.random.Generator, rate: float, start: float, end: float) -> Floats:
    """Poisson."""
    return np.sort(rng.uniform(start, end, rng.poisson(rate * (end - start))))


def bursty_arrivals(rng: np.random.Generator, rate: float, end: float, peak: float = 4) -> Floats:
    """Poisson arrivals that run at `peak` times the mean `rate` for a fifth of the time."""
    lull = (1 - peak * _BURST_FRACTION) / (1 - _BURST_FRACTION)
    lull_seconds = _BURST_SECONDS * (1 - _BURST_FRACTION) / _BURST_FRACTION
    start, bursting, arrivals = 0.0, rng.random() < _BURST_FRACTION, []
    while start < end:
        length = rng.exponential(_BURST_SECONDS if bursting else lull_seconds)
        count = rng.poisson(rate * (peak if bursting else lull) * length)
        arrivals.append(rng.uniform(start, start + length, count))
        start, bursting = start + length, not bursting
    times = np.sort(np.concatenate(arrivals))
    return times[times < end]


def lognormal_work(rng: np.random.Generator, mean: float, count: int) -> Floats:
    return rng.lognormal(np.log(mean) - _WORK_SIGMA**2 / 2, _WORK_SIGMA, count)
