"""Light services beside a heavy one, on two CPUs. Nothing is declared. Loads are in cores.

The light services are drawn first, so that a seed gives them the same arrivals beside any pod.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from qgars_agent.lab.node.workload import (
    CPUS,
    LONGEST_RECOVERY,
    WARM_UP,
    Kind,
    LabPod,
    Program,
    Size,
    Spans,
    bursty_arrivals,
    steady_arrivals,
)
from qgars_agent.lab.node.workloads.programs import chained, job, server
from qgars_agent.policy.arrays import Floats

_LIGHT_REQUEST = 100
# Each one's program, load, and CPU seconds a request.
_LIGHT = {
    "nginx": (Program.NGINX, 0.08, 0.001),
    "redis": (Program.REDIS, 0.03, 0.0005),
    "node": (Program.NODE, 0.05, 0.001),
}
_HEAVY_REQUEST = 1500
_HEAVY_LOAD = 1.1
_LONG = 0.1
_SHORT = 0.003

_TURN_LOAD = 1.2
_SHORTER_TURNS = (0.5, 1.0, 2.0)
_LONGEST_TURN = 4.0
_GAP_SECONDS = (1.5, 2.5)
TURNS_SECONDS = 18
"""Room for one turn of each length, and for the last one's queue to drain."""

_GATEWAY_RATE = 55
_MISSES = 0.2
_HOP_SECONDS = {"gateway": 0.0014, "auth": 0.001, "cache": 0.0007}


def _light(name: str, program: Program, arrivals: Floats, cost: float) -> LabPod:
    pod = server(name, program, _LIGHT_REQUEST, arrivals, cost)
    return replace(pod, workers=1, size=Size.LIGHT)


def _three_light(rng: Generator, end: float, *, bursty: bool = False) -> list[LabPod]:
    def arrivals(rate: float) -> Floats:
        return bursty_arrivals(rng, rate, end) if bursty else steady_arrivals(rng, rate, 0, end)

    return [
        _light(name, program, arrivals(load / cost), cost)
        for name, (program, load, cost) in _LIGHT.items()
    ]


def _heavy(rng: Generator, end: float, cost: float, load: float = _HEAVY_LOAD) -> LabPod:
    arrivals = steady_arrivals(rng, load / cost, 0, end)
    pod = server("heavy", Program.NODE, _HEAVY_REQUEST, arrivals, cost)
    return replace(pod, workers=CPUS, size=Size.HEAVY)


def long_requests(rng: Generator, end: float) -> list[LabPod]:
    return [*_three_light(rng, end), _heavy(rng, end, _LONG)]


def long_requests_synthetic(rng: Generator, end: float) -> list[LabPod]:
    return [
        replace(
            pod,
            name=f"light-{index}" if pod.size is Size.LIGHT else pod.name,
            program=Program.SYNTHETIC,
        )
        for index, pod in enumerate(long_requests(rng, end))
    ]


def bursty_light(rng: Generator, end: float) -> list[LabPod]:
    return [*_three_light(rng, end, bursty=True), _heavy(rng, end, _LONG)]


def short_requests(rng: Generator, end: float) -> list[LabPod]:
    return [*_three_light(rng, end), _heavy(rng, end, _SHORT)]


def turning_heavy(rng: Generator, end: float) -> list[LabPod]:
    """`short_requests`, where Node.js now and then gets requests that add up to 1.2 cores."""
    *others, node, heavy = short_requests(rng, end + LONGEST_RECOVERY)
    turns, work = _turns(rng, end), node.work.copy()
    for begin, until in turns:
        work[(begin <= node.arrivals) & (node.arrivals < until)] *= _TURN_LOAD / _LIGHT["node"][1]
    return [*others, replace(node, work=work, turns=turns, workers=CPUS, size=None), heavy]


def _turns(rng: Generator, end: float) -> Spans:
    """The longest comes last in each round, so that a quiet tail can follow it."""
    turns = []
    for round_begins in np.arange(WARM_UP, end, TURNS_SECONDS).tolist():
        begin = round_begins + rng.uniform(0.5, 1)
        for length in [*rng.permutation(_SHORTER_TURNS).tolist(), _LONGEST_TURN]:
            turns.append((begin, begin + length))
            begin += length + rng.uniform(*_GAP_SECONDS)
    return tuple(turn for turn in turns if turn[1] <= end)


def restless_worker(rng: Generator, end: float) -> list[LabPod]:
    """xz on two threads, whose metrics port makes it look like a service."""
    worker = job("worker", _HEAVY_REQUEST)
    worker = replace(worker, kind=Kind.DEPLOYMENT, workers=CPUS, size=Size.HEAVY)
    return [*_three_light(rng, end), worker]


def figure_one(rng: Generator, end: float) -> list[LabPod]:
    """A gateway, authentication and a cache. The misses load the slow stage with 1.1 cores."""
    arrivals = steady_arrivals(rng, _GATEWAY_RATE, 0, end)
    hops = [server(n, Program.NODE, _LIGHT_REQUEST, arrivals, c) for n, c in _HOP_SECONDS.items()]
    slow = server("slow", Program.NODE, _HEAVY_REQUEST, arrivals, _LONG)
    work = slow.work * (rng.random(len(arrivals)) < _MISSES)
    return chained([*hops, replace(slow, work=work, workers=CPUS, size=Size.HEAVY)])


def bursting_together(rng: Generator, end: float) -> list[LabPod]:
    """Eight light services share one stream of bursts, in which they want 1.9 cores in all."""
    count, load, cost = 8, 0.06, 0.002
    arrivals = bursty_arrivals(rng, count * load / cost, end)
    receiver = rng.integers(count, size=len(arrivals))
    programs = [Program.NGINX, Program.REDIS] * (count // 2)
    light = [
        _light(f"light-{index}", program, arrivals[receiver == index], cost)
        for index, program in enumerate(programs)
    ]
    return [*light, replace(_heavy(rng, end, _SHORT, load=0.9), cpu_millis=1100)]


def full_node(rng: Generator, end: float) -> list[LabPod]:
    """The heavy service uses its whole request, so it has little room to catch up."""
    light = _three_light(rng, end, bursty=True)
    return [*light, _heavy(rng, end, _SHORT, load=_HEAVY_REQUEST / 1000)]
