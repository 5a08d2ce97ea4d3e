"""Workloads of real programs, for a node of two CPUs. Loads are in cores.

Services are drawn first, so that a seed gives them the same arrivals whatever runs beside them.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from qgars_agent.kube.pod import Qos
from qgars_agent.lab.node.workload import (
    ALWAYS,
    CPUS,
    REQUEST_SECONDS,
    WARM_UP,
    Kind,
    LabPod,
    Program,
    Spans,
    bursty_arrivals,
    steady_arrivals,
)
from qgars_agent.policy.arrays import Floats

FAVOURED = "checkout"
FAVOURED_WEIGHT = 4.0

_LOAD = 0.2
_REQUEST = 250
_SERVICES = {"nginx": Program.NGINX, "redis": Program.REDIS, "node": Program.NODE}
_JOBS = {"xz-0": Program.XZ, "xz-1": Program.XZ, "compiler": Program.GCC}
_PAUSE = 0.3
_SHIFT_SECONDS = (2.0, 4.0)
_TIER_LOAD = 0.28
_CHAINS = ((FAVOURED, "cart", "payment"), ("browse", "search", "catalog"))
_CHAIN_LOAD = 0.6
# One chain's burst fits on the node, and two at once do not.
_CHAIN_PEAK = 2.5


def server(
    name: str, program: Program, request: int, arrivals: Floats, cost: float = REQUEST_SECONDS
) -> LabPod:
    return LabPod(
        name,
        request,
        kind=Kind.STATEFUL_SET if program is Program.REDIS else Kind.DEPLOYMENT,
        program=program,
        workers=CPUS if program is Program.NGINX else 1,
        arrivals=arrivals,
        work=np.full(len(arrivals), cost),
    )


def job(name: str, request: int, program: Program = Program.XZ) -> LabPod:
    return LabPod(name, request, kind=Kind.JOB, program=program, shifts=ALWAYS)


def chained(pods: list[LabPod]) -> list[LabPod]:
    """Each calls the next. Only the first gets requests from outside, so it is timed end to end."""
    called = [*(pod.name for pod in pods[1:]), None]
    return [
        replace(pod, calls=calls, arrivals=pod.arrivals if pod is pods[0] else np.zeros(0))
        for pod, calls in zip(pods, called, strict=True)
    ]


def _bursty(rng: Generator, end: float, load: float = _LOAD) -> Floats:
    return bursty_arrivals(rng, load / REQUEST_SECONDS, end)


def three_services(rng: Generator, end: float) -> list[LabPod]:
    return [
        server(name, program, _REQUEST, _bursty(rng, end)) for name, program in _SERVICES.items()
    ]


def _beside_nginx(rng: Generator, end: float, arrivals: Floats) -> list[LabPod]:
    return [
        server("nginx", Program.NGINX, 750, arrivals),
        server("redis", Program.REDIS, _REQUEST, _bursty(rng, end)),
        job("xz-0", 100),
        job("xz-1", 100),
    ]


def busy_service(rng: Generator, end: float) -> list[LabPod]:
    """A healthy nginx that runs steadily past its request."""
    return _beside_nginx(rng, end, steady_arrivals(rng, 1 / REQUEST_SECONDS, 0, end))


def busy_service_without_port(rng: Generator, end: float) -> list[LabPod]:
    nginx, *others = busy_service(rng, end)
    return [replace(nginx, kind=Kind.NO_PORT), *others]


def jumping_service(rng: Generator, end: float) -> list[LabPod]:
    """nginx goes from 0.2 to 1 core, a quarter of the way into the measured time."""
    jump = WARM_UP + (end - WARM_UP) / 4
    before = steady_arrivals(rng, 0.2 / REQUEST_SECONDS, 0, jump)
    after = steady_arrivals(rng, 1 / REQUEST_SECONDS, jump, end)
    return _beside_nginx(rng, end, np.concatenate([before, after]))


def steady_jobs(rng: Generator, end: float) -> list[LabPod]:
    jobs = [job(name, _REQUEST, program) for name, program in _JOBS.items()]
    return three_services(rng, end) + jobs


def unequal_jobs(rng: Generator, end: float) -> list[LabPod]:
    return [*three_services(rng, end), job("xz-0", 400), job("xz-1", _REQUEST)]


def guaranteed_beside_jobs(rng: Generator, end: float) -> list[LabPod]:
    """Steady services have no queue of their own, so their tail shows the wait at each wake-up."""
    services = [
        server(name, program, _REQUEST, steady_arrivals(rng, _LOAD / REQUEST_SECONDS, 0, end))
        for name, program in _SERVICES.items()
    ]
    jobs = [job(name, _REQUEST, program) for name, program in _JOBS.items()]
    return [replace(pod, qos=Qos.GUARANTEED) for pod in services] + jobs


def pausing_jobs(rng: Generator, end: float) -> list[LabPod]:
    return [replace(pod, pause=_PAUSE) if pod.is_batch else pod for pod in steady_jobs(rng, end)]


def on_and_off_jobs(rng: Generator, end: float) -> list[LabPod]:
    pods = steady_jobs(rng, end)
    return [replace(pod, shifts=_shifts(rng, end)) if pod.is_batch else pod for pod in pods]


def _shifts(rng: Generator, end: float) -> Spans:
    """On and off for seconds each, from a random point of the cycle."""
    shifts, begin = [], -rng.uniform(0, sum(_SHIFT_SECONDS))
    while begin < end:
        on, off = rng.uniform(*_SHIFT_SECONDS, size=2).tolist()
        shifts.append((begin, begin + on))
        begin += on + off
    return tuple(shifts)


def hog(rng: Generator, end: float) -> list[LabPod]:
    """xz on four threads, with the three jobs' requests and a spec that says nothing."""
    pod = replace(job("hog", len(_JOBS) * _REQUEST), kind=Kind.NO_PORT, workers=4)
    return [*three_services(rng, end), pod]


def limited_services(rng: Generator, end: float) -> list[LabPod]:
    return [replace(pod, limit_millis=2 * _REQUEST) for pod in three_services(rng, end)]


def five_services(rng: Generator, end: float) -> list[LabPod]:
    """Equal loads on unequal requests."""
    services = [
        ("cache", Program.REDIS, 150),
        (FAVOURED, Program.NGINX, 250),
        ("api", Program.NODE, 350),
        ("web", Program.NGINX, 450),
        ("search", Program.NODE, 600),
    ]
    return [server(*service, _bursty(rng, end, _TIER_LOAD)) for service in services]


def one_favoured(rng: Generator, end: float) -> list[LabPod]:
    return [
        replace(pod, sla_weight=FAVOURED_WEIGHT) if pod.name == FAVOURED else pod
        for pod in five_services(rng, end)
    ]


def five_with_gauges(rng: Generator, end: float) -> list[LabPod]:
    return [replace(pod, gauge=True) for pod in five_services(rng, end)]


def two_chains(rng: Generator, end: float) -> list[LabPod]:
    pods = []
    for names in _CHAINS:
        rate = _CHAIN_LOAD / (len(names) * REQUEST_SECONDS)
        arrivals = bursty_arrivals(rng, rate, end, _CHAIN_PEAK)
        pods += chained([server(name, Program.NODE, 300, arrivals) for name in names])
    return pods
