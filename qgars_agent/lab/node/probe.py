"""How long an exec probe takes in a busy pod, at each weight to which the pod can be lowered."""

import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from statistics import median

import numpy as np

from qgars_agent.kube.kubelet_weight import kubelet_weight
from qgars_agent.lab.node.bed import Bed, Host
from qgars_agent.lab.node.fleet import Fleet
from qgars_agent.lab.node.manifests import container_of, group_of
from qgars_agent.lab.node.processes import Processes
from qgars_agent.lab.node.real import scratch_bed
from qgars_agent.lab.node.stage import set_stage
from qgars_agent.lab.node.workload import (
    REQUEST_SECONDS,
    LabPod,
    Program,
    Workload,
    steady_arrivals,
)
from qgars_agent.lab.node.workloads.programs import job, server
from qgars_agent.policy.tree.model import IDLE

PROBE_TIMEOUT = 1.0
"""Kubernetes' default."""

_PROBES = {
    "sh -c": ["sh", "-c", "cat /proc/self/status >/dev/null"],
    "python3 -c": [sys.executable, "-I", "-c", "import json, socket"],
}
_STEPS: dict[str, Callable[[int], int]] = {
    "kubelet's": lambda weight: weight,
    "half": lambda weight: max(weight // 2, 1),
    "a quarter": lambda weight: max(weight // 4, 1),
    "1": lambda weight: 1,
    "cpu.idle": lambda weight: IDLE,
}
_PODS = (job("small", 100), job("large", 1000))
# Two of these fill the rest of the node's requests, and ask for more CPU than it has.
_SERVICE_REQUEST = 400
_SERVICE_LOAD = 1.2
_SETTLE_SECONDS = 0.5
_GAP_SECONDS = 0.1


@dataclass(frozen=True)
class ProbeResult:
    cpu_millis: int
    step: str
    weight: int
    """0 for `cpu.idle`."""
    probe: str
    probes: int
    misses: int
    median_ms: float
    longest_ms: float
    """A probe is killed at its timeout, so none is longer than that."""


def measure_probes(host: Host, seconds: float) -> Iterator[ProbeResult]:
    with scratch_bed(host, [Program.NGINX, Program.XZ]) as (bed, scratch):
        for step in _STEPS:
            yield from _measure_step(step, seconds, bed, scratch)


def _measure_step(step: str, seconds: float, bed: Bed, scratch: Path) -> list[ProbeResult]:
    """Both pods are lowered at once, as the agent would lower them."""
    end, rng = _SETTLE_SECONDS + seconds, np.random.default_rng(0)
    rate = _SERVICE_LOAD / REQUEST_SECONDS
    last = end + PROBE_TIMEOUT
    services = [
        server(name, Program.NGINX, _SERVICE_REQUEST, steady_arrivals(rng, rate, 0, last))
        for name in ("web", "api")
    ]
    weights = [_STEPS[step](kubelet_weight(pod.cpu_millis)) for pod in _PODS]
    with (
        set_stage(Workload((*services, *_PODS), end, _SETTLE_SECONDS), bed, scratch) as stage,
        ThreadPoolExecutor() as threads,
    ):
        fleet = Fleet(stage, scratch)
        for pod, weight in zip(_PODS, weights, strict=True):
            bed.set_weight(group_of(pod), weight)
        fleet.start(start := time.monotonic())
        time.sleep(_SETTLE_SECONDS)
        timings = [*threads.map(lambda pod: _probe(pod, stage.processes, start + end), _PODS)]
        stage.system.require_alive("the lab's kubelet")
    return [
        ProbeResult(
            cpu_millis=pod.cpu_millis,
            step=step,
            weight=weight,
            probe=probe,
            probes=len(times),
            misses=sum(took >= PROBE_TIMEOUT for took in times),
            median_ms=1000 * median(times),
            longest_ms=1000 * max(times),
        )
        for pod, weight, timing in zip(_PODS, weights, timings, strict=True)
        for probe, times in timing.items()
    ]


def _probe(pod: LabPod, processes: Processes, until: float) -> dict[str, list[float]]:
    """Runs each kind of probe in turn, one at a time."""
    times: dict[str, list[float]] = {}
    for name in cycle(_PROBES):
        if time.monotonic() >= until:
            break
        times.setdefault(name, []).append(
            processes.timed(_PROBES[name], container_of(pod), PROBE_TIMEOUT)
        )
        time.sleep(_GAP_SECONDS)
    return times
