"""One seed's result, as it is saved in node-runs.json."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qgars_agent.kube.kubelet_weight import kubelet_weight
from qgars_agent.lab.node.bed import QUOTA_PERIOD
from qgars_agent.lab.node.outcome import HITS, MISSES, STEP, Outcome, percentile_ms
from qgars_agent.lab.node.plan import Job
from qgars_agent.lab.node.workload import TRUSTED, Kind, LabPod, Program, Size, Workload
from qgars_agent.policy.arrays import Floats

_WINDOW = 10.0
"""Requests and limits are promises about any stretch of this many seconds."""
TAIL_STEP = 0.5
LONG_TURN = 2.0
_NOT_COUNTS = ("cores", "resident_mib", "trust", "weight_writes_a_minute")


@dataclass(frozen=True)
class Turn:
    """What λ did when a light service turned heavy."""

    seconds: float
    lowest_trust: float
    recovery_seconds: float | None
    """From the turn's end until λ was above TRUSTED. None if the run ended first."""


@dataclass(frozen=True)
class Run:
    scenario: str
    seed: int
    arm: str
    subject: str | None
    requests: int
    p50_ms: float
    p95_ms: float
    p99_ms: float
    service_p99_ms: dict[str, float]
    service_mean_ms: dict[str, float]
    light: list[str]
    heavy: str | None
    """These two name entries of `service_p99_ms`. A heavy worker has none."""
    heavy_cores: float
    long_turns: list[Turn]
    timeouts: dict[str, int]
    failures: dict[str, int]
    batch_cores: float
    reaction_seconds: list[float | None]
    lowered_at: dict[str, float]
    """When each pod was first seen below its kubelet weight, from the start of the warm-up."""
    hog: str | None
    """The real program, if any, that does batch work without its spec saying so."""
    p99_from_ms: list[float]
    """Beside a hog: the p99 of the requests from each TAIL_STEP on."""
    window_cores: dict[str, list[float]]
    """Each pod's use over 10 s, from each STEP on."""
    request_cores: dict[str, float]
    request_ms: dict[str, float]
    """The CPU time that a request really cost each real service."""
    cost_to_plan: dict[str, float]
    """The same, over the CPU time that was planned."""
    request_sizes: dict[str, int]
    most_of_limit: float | None
    """The most that a pod used in 10 s, over its limit plus one burst."""
    weights: dict[str, float]
    """The SLA weights other than 1."""
    agent: dict[str, float]
    trial: dict[str, Any] | None
    generator: dict[str, float]
    steal: float
    """The part of the CPUs' time that a hypervisor took away."""
    wall_seconds: float


def record(job: Job, seed: int, outcome: Outcome, steal: float, wall_seconds: float) -> Run:
    workload = job.part(seed)
    latencies = outcome.measured_latencies(workload)
    together = np.concatenate(list(latencies.values()))
    real = [pod for pod in workload.pods if pod.program is not Program.SYNTHETIC]
    hogs = [pod.name for pod in real if pod.is_batch and pod.kind is Kind.NO_PORT]
    first, last = max(round((workload.warm_up - _WINDOW) / STEP), 0), round(workload.end / STEP)
    windows = {n: window_cores(used[first : last + 1]) for n, used in outcome.cpu_seconds.items()}
    served = {p.name: p.work[p.arrivals < job.workload.end] for p in real if len(p.arrivals)}
    light, heavy = sides(workload, latencies)
    lowered = {pod.name: _first_lowered(pod, workload, outcome) for pod in workload.pods}
    # One burst is one period's quota.
    allowance = 1 + QUOTA_PERIOD / min(_WINDOW, workload.end)
    of_limit = [
        float(windows[pod.name].max()) / (pod.limit_millis / 1000 * allowance)
        for pod in workload.pods
        if pod.limit_millis
    ]
    return Run(
        scenario=job.name,
        seed=seed,
        arm=job.arm_name,
        subject=job.scenario.subject,
        requests=len(together),
        p50_ms=percentile_ms(together, 50),
        p95_ms=percentile_ms(together, 95),
        p99_ms=percentile_ms(together, 99),
        service_p99_ms={name: percentile_ms(values, 99) for name, values in latencies.items()},
        service_mean_ms={name: 1000 * float(values.mean()) for name, values in latencies.items()},
        light=light,
        heavy=heavy,
        heavy_cores=outcome.cores(workload, lambda pod: pod.size is Size.HEAVY),
        long_turns=long_turns(workload, outcome),
        timeouts={name: int(workload.measures(at).sum()) for name, at in outcome.timeouts.items()},
        failures={name: int(workload.measures(at).sum()) for name, at in outcome.failures.items()},
        batch_cores=outcome.cores(workload, lambda pod: pod.is_batch),
        reaction_seconds=reaction_times(workload, outcome) if outcome.agent else [],
        lowered_at={name: at for name, at in lowered.items() if at is not None},
        hog=hogs[0] if hogs else None,
        p99_from_ms=_tails(workload, outcome) if hogs else [],
        window_cores={name: cores.round(4).tolist() for name, cores in windows.items()},
        request_cores={p.name: p.cpu_millis / 1000 for p in workload.pods if p.name in windows},
        request_ms={n: 1000 * outcome.cpu_seconds[n][-1] / len(w) for n, w in served.items()},
        cost_to_plan={n: outcome.cpu_seconds[n][-1] / w.sum() for n, w in served.items()},
        request_sizes=outcome.request_sizes,
        most_of_limit=max(of_limit, default=None),
        weights={pod.name: pod.sla_weight for pod in workload.pods if pod.sla_weight != 1},
        agent=_share(outcome.agent, len(job.seeds)),
        trial=outcome.trial,
        generator=outcome.generator,
        steal=steal,
        wall_seconds=wall_seconds / len(job.seeds),
    )


def sides(workload: Workload, latencies: dict[str, Floats]) -> tuple[list[str], str | None]:
    """Which of these latencies are the light services', and which the heavy one's."""
    sizes = {pod.name: pod.size for pod in workload.pods} | {HITS: Size.LIGHT, MISSES: Size.HEAVY}
    heavy = next((name for name in latencies if sizes[name] is Size.HEAVY), None)
    return [name for name in latencies if sizes[name] is Size.LIGHT], heavy


def long_turns(workload: Workload, outcome: Outcome) -> list[Turn]:
    trust = [(moment.at, moment.trust) for moment in outcome.timeline if moment.trust is not None]
    turns = []
    for begin, end in workload.turns:
        during = [value for at, value in trust if begin <= at <= end]
        if during and (seconds := round(end - begin, 3)) >= LONG_TURN:
            recovered = (at - end for at, value in trust if at > end and value > TRUSTED)
            turns.append(Turn(seconds, min(during), next(recovered, None)))
    return turns


def _share(figures: dict[str, float], seeds: int) -> dict[str, float]:
    """Seeds that share a run share its counts equally."""
    return {
        name: value if name in _NOT_COUNTS else value / seeds
        for name, value in figures.items()
        if ":" not in name
    }


def _lowered(pod: LabPod, outcome: Outcome) -> list[tuple[float, bool]]:
    """Over time, whether it is below its kubelet weight."""
    kubelet = kubelet_weight(pod.cpu_millis)
    weights = [(moment.at, moment.weights.get(pod.name)) for moment in outcome.timeline]
    return [(at, weight < kubelet) for at, weight in weights if weight is not None]


def _first_lowered(pod: LabPod, workload: Workload, outcome: Outcome) -> float | None:
    return next((at for at, low in _lowered(pod, outcome) if low and at <= workload.end), None)


def window_cores(cpu_seconds: Floats) -> Floats:
    """A run that is shorter than the window is one window."""
    steps = min(round(_WINDOW / STEP), len(cpu_seconds) - 1)
    return (cpu_seconds[steps:] - cpu_seconds[:-steps]) / (steps * STEP)


def reaction_times(workload: Workload, outcome: Outcome) -> list[float | None]:
    """For each change of a pod's nature, the time until its weight follows. None if it never does,
    or had nothing to follow from."""
    changes = [
        (moment, pod, lowered)
        for pod in workload.pods
        if pod.kind is not Kind.JOB
        for shift in pod.shifts
        for moment, lowered in zip(shift, (True, False), strict=True)
        if workload.warm_up <= moment < workload.end
    ]
    reactions: list[float | None] = []
    for moment, pod, lowered in sorted(changes, key=lambda change: change[0]):
        seen = _lowered(pod, outcome)
        before = [low == lowered for at, low in seen if at <= moment]
        delays = [at - moment for at, low in seen if at > moment and low == lowered]
        reactions.append(delays[0] if delays and before[-1:] != [True] else None)
    return reactions


def _tails(workload: Workload, outcome: Outcome) -> list[float]:
    pods = [pod for pod in workload.pods if pod.name in outcome.latencies]
    arrivals = np.concatenate([pod.arrivals for pod in pods])
    latencies = np.concatenate([outcome.latencies[pod.name] for pod in pods])
    measured = workload.measures(arrivals)
    starts = np.arange(0, arrivals[measured].max(), TAIL_STEP)
    return [percentile_ms(latencies[measured & (arrivals >= start)], 99) for start in starts]
