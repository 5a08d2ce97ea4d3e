"""Workloads of synthetic processes, which need no program installed."""

from dataclasses import replace

from numpy.random import Generator

from qgars_agent.kube.pod import Qos
from qgars_agent.lab.node.workload import (
    ALWAYS,
    WARM_UP,
    Kind,
    LabPod,
    Pods,
    bursty_arrivals,
    lognormal_work,
    steady_arrivals,
)
from qgars_agent.lab.node.workloads.programs import chained
from qgars_agent.lab.node.workloads.traces import Trace

_MEAN_WORK = (0.001, 0.002, 0.003, 0.004, 0.006, 0.008)
_LOAD = 0.15
_REQUEST = 200


def _services(
    rng: Generator, end: float, count: int = 6, load: float = _LOAD, request: int = _REQUEST
) -> list[LabPod]:
    pods = []
    for index in range(count):
        mean = _MEAN_WORK[index % len(_MEAN_WORK)]
        arrivals = bursty_arrivals(rng, load / mean, end)
        work = lognormal_work(rng, mean, len(arrivals))
        pods.append(LabPod(f"service-{index}", request, arrivals=arrivals, work=work))
    return pods


def _batch(qos: Qos = Qos.BURSTABLE) -> list[LabPod]:
    return [LabPod(f"batch-{index}", _REQUEST, qos, Kind.JOB, shifts=ALWAYS) for index in range(2)]


def beside_batch(rng: Generator, end: float) -> list[LabPod]:
    return _services(rng, end) + _batch()


def guaranteed_services(rng: Generator, end: float) -> list[LabPod]:
    return [replace(pod, qos=Qos.GUARANTEED) for pod in _services(rng, end)] + _batch()


def guaranteed_batch(rng: Generator, end: float) -> list[LabPod]:
    return _services(rng, end) + _batch(Qos.GUARANTEED)


def services_only(rng: Generator, end: float) -> list[LabPod]:
    return _services(rng, end, count=10, request=190)


def services_with_gauges(rng: Generator, end: float) -> list[LabPod]:
    return [replace(pod, gauge=True) for pod in services_only(rng, end)]


def chain(rng: Generator, end: float) -> list[LabPod]:
    """Three stages timed end to end, beside three other services and the batch pods."""
    arrivals = bursty_arrivals(rng, 50, end)
    stages = [
        LabPod(
            f"stage-{index}",
            _REQUEST,
            arrivals=arrivals,
            work=lognormal_work(rng, _MEAN_WORK[index], len(arrivals)),
        )
        for index in range(3)
    ]
    return (
        chained(stages) + [replace(pod, timed=False) for pod in _services(rng, end, 3)] + _batch()
    )


def shock(rng: Generator, end: float) -> list[LabPod]:
    """A service is a hog for the first half. At two thirds, a batch pod turns interactive.

    Neither's spec says what it is, so the agent has only their behaviour to go by.
    """
    seconds = end - WARM_UP
    *services, spare = _services(rng, end, 7)
    services[0] = replace(
        services[0], kind=Kind.NO_PORT, shifts=((WARM_UP, WARM_UP + seconds / 2),)
    )
    turn = WARM_UP + 2 * seconds / 3
    later = spare.arrivals >= turn
    batch = _batch()
    batch[0] = replace(
        batch[0],
        kind=Kind.NO_PORT,
        shifts=((0, turn),),
        arrivals=spare.arrivals[later],
        work=spare.work[later],
    )
    return services + batch


def heavy_service(rng: Generator, end: float) -> list[LabPod]:
    """One core of latency-sensitive work on two workers, beside five light services."""
    arrivals = bursty_arrivals(rng, 1 / 0.008, end, peak=1.5)
    work = lognormal_work(rng, 0.008, len(arrivals))
    heavy = LabPod("heavy", 1000, arrivals=arrivals, work=work, workers=2)
    return [heavy, *_services(rng, end, 5, load=0.1, request=150)]


def calm(rng: Generator, end: float) -> list[LabPod]:
    return _services(rng, end, load=0.03)


def crowd(pods: int, *, one_heavy: bool = False) -> Pods:
    """For measuring the agent's own cost. These requests would fit a larger node only."""

    def scenario(rng: Generator, end: float) -> list[LabPod]:
        services = _services(rng, end, pods - 2, load=6 * _LOAD / (pods - 2), request=100)
        if one_heavy:
            arrivals = steady_arrivals(rng, 0.6 / 0.02, 0, end)
            work = lognormal_work(rng, 0.02, len(arrivals))
            services[0] = LabPod("heavy", 1500, arrivals=arrivals, work=work)
        return services + _batch()

    return scenario


def replay(trace: Trace) -> Pods:
    """Each service replays its own stretch of the trace, beside the batch pods."""

    def scenario(rng: Generator, end: float) -> list[LabPod]:
        pods = []
        for index, mean in enumerate(_MEAN_WORK):
            arrivals, work = trace.excerpt(rng, _LOAD / mean, mean, end)
            pods.append(LabPod(f"service-{index}", _REQUEST, arrivals=arrivals, work=work))
        return pods + _batch()

    return scenario
