"""The nodes that are measured. Loads are in cores, and requests never pass a node's CPUs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from bench.kernel.arms import LIMITED
from qgars_agent.kube.pod import Qos
from qgars_agent.lab.node.workload import (
    ALWAYS,
    FOREVER,
    Kind,
    LabPod,
    Size,
    steady_arrivals,
)
from qgars_agent.lab.node.workloads.programs import steady_jobs
from qgars_agent.lab.node.workloads.traces import Trace

# The part of the node that services use: with nothing beside them, and beside Jobs.
_BUSY, _BESIDE_JOBS = 0.8, 0.45
_COST_SIGMA = 0.3
# By size, the most cores that a service uses, and what one of its requests costs.
_SIZES = {Size.LIGHT: (0.1, 0.001), Size.MIDDLE: (0.6, 0.008), Size.HEAVY: (np.inf, 0.05)}
_ROUND_REQUESTS = (50, 100, 200, 250, 500)
_CLASSES = (Qos.GUARANTEED, Qos.BURSTABLE, Qos.BEST_EFFORT)


@dataclass(frozen=True)
class Node:
    """What a scenario draws its pods for."""

    rng: Generator
    cpus: int
    end: float
    traces: Sequence[Trace] = ()


def _service(
    node: Node, name: str, size: Size, millis: float, load: float, cost: float, threads: int
) -> LabPod:
    pod = LabPod(name, round(millis), size=size, workers=threads)
    return _with_more_load(node, pod, load, cost, 0, node.end)


def _with_more_load(
    node: Node, pod: LabPod, load: float, cost: float, begin: float, end: float
) -> LabPod:
    arrivals = np.sort(np.append(pod.arrivals, steady_arrivals(node.rng, load / cost, begin, end)))
    work = cost * node.rng.lognormal(-(_COST_SIGMA**2) / 2, _COST_SIGMA, len(arrivals))
    return replace(pod, arrivals=arrivals, work=work)


def _job(index: int, cores: float, threads: int) -> LabPod:
    millis = round(1000 * cores)
    return LabPod(f"job-{index}", millis, kind=Kind.JOB, workers=threads, shifts=ALWAYS)


def _equal_jobs(node: Node) -> list[LabPod]:
    return [_job(index, node.cpus / 8, node.cpus) for index in range(2)]


def _unequal_jobs(node: Node) -> list[LabPod]:
    parts = enumerate((6, 12, 30))
    return [_job(index, round(node.cpus / part, 1), node.cpus // 2) for index, part in parts]


def _alike(node: Node, middle_millis: int, middle_load: float) -> list[LabPod]:
    """A light service for each CPU, and a middle one for each four."""
    light = [
        _service(node, f"light-{i}", Size.LIGHT, 100, 0.06, 0.001, 2) for i in range(node.cpus)
    ]
    return light + [
        _service(node, f"middle-{i}", Size.MIDDLE, middle_millis, middle_load, 0.005, 8)
        for i in range(node.cpus // 4)
    ]


def _of_every_size(node: Node, busy: float, *, round_requests: bool = False) -> list[LabPod]:
    """Three services for each CPU, in all QoS classes. Larger ones have longer requests."""
    rng = node.rng
    loads = rng.lognormal(0, 1.4, 3 * node.cpus)
    loads *= busy * node.cpus / loads.sum()
    if round_requests:
        # Only those who run a whole core or more have ever looked at what it uses.
        millis = np.maximum(rng.choice(_ROUND_REQUESTS, len(loads)), 1000 * np.floor(loads))
    else:
        millis = 1000 * np.maximum(loads * rng.uniform(0.7, 1.6, len(loads)), 0.05)
        millis = (millis * min(950 * node.cpus / millis.sum(), 1)).round(-1)
    while millis.sum() > 1000 * node.cpus:
        millis[np.where(loads < 1, millis, 0).argmax()] = _ROUND_REQUESTS[0]
    pods = []
    for index, (load, request) in enumerate(zip(loads, millis, strict=True)):
        size, cost = next((size, cost) for size, (most, cost) in _SIZES.items() if load < most)
        qos = _CLASSES[rng.choice(3, p=[0.2, 0.7, 0.1] if size is Size.LIGHT else [0.2, 0.8, 0])]
        request *= qos is not Qos.BEST_EFFORT
        pod = _service(node, f"{size}-{index}", size, request, load, cost, int(4 + 4 * load))
        pods.append(replace(pod, qos=qos))
    return pods


def jobs(node: Node) -> list[LabPod]:
    return _alike(node, 2000, 4 * (0.4 - 0.06)) + _equal_jobs(node)


def mixed(node: Node) -> list[LabPod]:
    return _of_every_size(node, _BUSY)


def mixed_jobs(node: Node) -> list[LabPod]:
    return _of_every_size(node, _BESIDE_JOBS) + _equal_jobs(node)


def unequal_jobs(node: Node) -> list[LabPod]:
    return _of_every_size(node, _BESIDE_JOBS) + _unequal_jobs(node)


def round_requests(node: Node) -> list[LabPod]:
    return _of_every_size(node, _BUSY, round_requests=True)


def traces(node: Node) -> list[LabPod]:
    """Each service replays its own stretch of a trace, sped up to its load."""

    def replayed(index: int, pod: LabPod) -> LabPod:
        cost, trace = _SIZES[pod.size or Size.LIGHT][1], node.traces[index % len(node.traces)]
        arrivals, work = trace.excerpt(node.rng, pod.work.sum() / node.end / cost, cost, node.end)
        return replace(pod, arrivals=arrivals, work=work)

    services = _of_every_size(node, _BESIDE_JOBS)
    return [replayed(*each) for each in enumerate(services)] + _unequal_jobs(node)


def churn(node: Node) -> list[LabPod]:
    """A fifth of the services are replaced in a rollout, and Jobs pause, end and start."""
    rng, pods = node.rng, []
    for pod in _of_every_size(node, _BESIDE_JOBS):
        swap = rng.uniform(0, 5 * node.end)
        old = pod.arrivals < swap
        for name, lifetime, own in (
            (pod.name, (0, swap + 1), old),
            (f"{pod.name}-new", (swap - 1, FOREVER), ~old),
        ):
            if own.any():
                arrivals, work = pod.arrivals[own], pod.work[own]
                pods.append(
                    replace(pod, name=name, lifetime=lifetime, arrivals=arrivals, work=work)
                )
    large, middle, small = _unequal_jobs(node)
    # It works for a second or two, and then waits 0.3 s for its data.
    edges = np.cumsum([0, *rng.uniform(1, 2, round(node.end))]).tolist()
    pausing = tuple((begin, end - 0.3) for begin, end in pairwise(edges))
    swap = rng.uniform(0.4, 0.6) * node.end
    first, second = (0, swap), (swap + 1, FOREVER)
    return [
        *pods,
        replace(large, shifts=pausing),
        replace(middle, shifts=(first,), lifetime=first),
        replace(middle, name="job-next", shifts=(second,), lifetime=second),
        small,
    ]


def stampede(node: Node) -> list[LabPod]:
    """Every light service goes to 0.5 cores for 3 s, beside a heavy one within its request."""
    surge, load = (node.end / 2, node.end / 2 + 3), (_BUSY - 0.06 - 0.125) * node.cpus
    heavy = _service(node, "heavy", Size.HEAVY, 620 * node.cpus, load, 0.02, 2 * node.cpus + 4)
    return [heavy] + [
        _with_more_load(node, pod, 0.44, 0.001, *surge) if pod.size is Size.LIGHT else pod
        for pod in _alike(node, 1000, 0.5)
    ]


def surge_jobs(node: Node) -> list[LabPod]:
    """For 6 s the services want 90% of the node, which is more than the Jobs' requests leave."""
    surge = (node.end / 2, node.end / 2 + 6)
    return _unequal_jobs(node) + [
        _with_more_load(node, pod, pod.work.sum() / node.end, _SIZES[pod.size][1], *surge)
        for pod in _of_every_size(node, _BESIDE_JOBS)
        if pod.size
    ]


def two_cpus(node: Node) -> list[LabPod]:
    """`steady-jobs` of `qgars bench node`, to check this bed against real programs."""
    pods = steady_jobs(node.rng, node.end)
    return [pod if pod.is_batch else replace(pod, size=Size.MIDDLE) for pod in pods]


@dataclass(frozen=True)
class Scenario:
    pods: Callable[[Node], list[LabPod]]
    arms: tuple[str, ...]
    cpus: int = 16
    on_64: tuple[str, ...] = ()
    """The arms that the full table also runs on 64 CPUs, for one seed."""


_BY_HAND = ("kubelet", "hand", "qgars")
_AMONG_SERVICES = ("kubelet", "light-first")
_BESIDE = (*_BY_HAND, "idle-search", "alone")

SCENARIOS = {
    "jobs": Scenario(jobs, (*_BY_HAND, "alone", *LIMITED)),
    "mixed_jobs": Scenario(mixed_jobs, _BESIDE, on_64=_BY_HAND),
    "unequal_jobs": Scenario(unequal_jobs, _BESIDE, on_64=_BY_HAND),
    "traces": Scenario(traces, ("kubelet", "qgars")),
    "churn": Scenario(churn, ("kubelet", "qgars")),
    "surge_jobs": Scenario(surge_jobs, _BY_HAND),
    "mixed": Scenario(
        mixed,
        (*_AMONG_SERVICES, "light-first-search", "backwards", "backwards-no-hedge"),
        on_64=_AMONG_SERVICES,
    ),
    "round_requests": Scenario(round_requests, _AMONG_SERVICES),
    "stampede": Scenario(stampede, (*_AMONG_SERVICES, "late")),
    "two_cpus": Scenario(two_cpus, _BY_HAND, cpus=2),
}
