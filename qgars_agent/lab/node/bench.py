"""Every arm on every scenario, with paired seeds."""

import json
import platform
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from operator import attrgetter
from pathlib import Path

import numpy as np

from qgars_agent.lab.node.arms import ARMS
from qgars_agent.lab.node.outcome import Outcome
from qgars_agent.lab.node.scenarios import Scenario, build
from qgars_agent.lab.node.workload import WARM_UP, Workload
from qgars_agent.policy.arrays import Floats

_MOST_STEAL = 0.02
_REPEATS = 2


@dataclass(frozen=True)
class Job:
    scenario: str
    seed: int
    arm: str
    workload: Workload


@dataclass(frozen=True)
class Run:
    scenario: str
    seed: int
    arm: str
    requests: int
    p50_ms: float
    p95_ms: float
    p99_ms: float
    service_p99_ms: dict[str, float]
    batch_cores: float
    reaction_seconds: list[float | None]
    agent: dict[str, float]
    steal: float
    """The part of the CPUs' time that a hypervisor took away."""


def plan(
    scenarios: Mapping[str, Scenario],
    arms: Sequence[str],
    seeds: range,
    ablation_seeds: range,
    seconds: float,
) -> Iterator[Job]:
    """Arms that are compared run back to back, in an order that rotates with the seed."""
    for seed in seeds:
        for name, scenario in scenarios.items():
            workload = build(scenario, seed, seconds)
            has_batch = any(pod.is_batch for pod in workload.pods)
            useful = [arm for arm in arms if ARMS[arm].needs_batch in (None, has_batch)]
            useful = [arm for arm in useful if seed in ablation_seeds or not ARMS[arm].ablation]
            for turn in range(len(useful)):
                yield Job(name, seed, useful[(turn + seed) % len(useful)], workload)


def record(job: Job, outcome: Outcome, steal: float) -> Run:
    return Run(
        scenario=job.scenario,
        seed=job.seed,
        arm=job.arm,
        requests=sum(map(len, outcome.latencies.values())),
        p50_ms=outcome.percentile_ms(50),
        p95_ms=outcome.percentile_ms(95),
        p99_ms=outcome.percentile_ms(99),
        service_p99_ms={
            name: 1000 * float(np.percentile(latencies, 99))
            for name, latencies in outcome.latencies.items()
        },
        batch_cores=outcome.batch_cores,
        reaction_seconds=reaction_times(job.workload, outcome) if outcome.agent else [],
        agent={name: value for name, value in outcome.agent.items() if ":" not in name},
        steal=steal,
    )


def reaction_times(workload: Workload, outcome: Outcome) -> list[float | None]:
    """For each change of a pod's nature, the time until its weight follows. None if it never does,
    or had nothing to follow from."""
    changes = sorted(
        (moment, pod.name, lowered)
        for pod in workload.pods
        for moment, lowered in zip(pod.hog, (True, False), strict=True)
        if WARM_UP <= moment < workload.end
    )
    reactions: list[float | None] = []
    for moment, name, lowered in changes:
        followed = [
            (at - moment, (name in names) == lowered)
            for at, names in outcome.lowered
            if at > moment
        ]
        before = [(name in names) == lowered for at, names in outcome.lowered if at <= moment]
        delays = [delay for delay, done in followed if done]
        reactions.append(delays[0] if delays and before[-1:] != [True] else None)
    return reactions


def machine() -> dict[str, str]:
    models = [
        line.partition(":")[2].strip()
        for line in Path("/proc/cpuinfo").read_text().splitlines()
        if line.startswith("model name")
    ]
    return {"kernel": platform.release(), "cpu": models[0] if models else platform.machine()}


def _cpu_ticks() -> Floats:
    """The first line of /proc/stat, up to its steal column."""
    return np.array(Path("/proc/stat").read_text().split()[1:9], dtype=float)


def run_jobs(
    jobs: Sequence[Job], measure: Callable[[Job], Outcome], path: Path, setup: Mapping[str, object]
) -> list[Run]:
    """Saves after every run, so that an interrupted benchmark loses none.

    At the end, runs from which a hypervisor took CPU are repeated, ablations last. The try that
    lost the least stands, whatever it measured.
    """
    runs: list[Run] = []
    replaced: list[Run] = []

    def run(job: Job) -> Run:
        before = _cpu_ticks()
        outcome = measure(job)
        ticks = _cpu_ticks() - before
        return record(job, outcome, steal=float(ticks[-1] / ticks.sum()))

    def save() -> None:
        lists = {"runs": list(map(asdict, runs)), "replaced": list(map(asdict, replaced))}
        path.write_text(json.dumps({**setup, **lists}, indent=1))

    for job in jobs:
        runs.append(run(job))
        save()
    for _ in range(_REPEATS):
        disturbed = [index for index, done in enumerate(runs) if done.steal > _MOST_STEAL]
        disturbed.sort(key=lambda index: (ARMS[runs[index].arm].ablation, -runs[index].steal))
        for index in disturbed:
            runs[index], worse = sorted((runs[index], run(jobs[index])), key=attrgetter("steal"))
            replaced.append(worse)
            save()
    return runs
