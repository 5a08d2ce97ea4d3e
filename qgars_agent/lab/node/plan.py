"""Which runs a benchmark makes, and in what order."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qgars_agent.lab.node.arms import ARMS, Arm
from qgars_agent.lab.node.scenarios import Scenario
from qgars_agent.lab.node.workload import LONGEST_RECOVERY, Kind, Workload, back_to_back

# Setting a run up, letting its queues drain and tearing it down.
_SECONDS_AROUND_A_RUN = 0.6
_AGENT_START_SECONDS = 0.5
_SEEDS_IN_A_SHARED_RUN = 5


@dataclass(frozen=True)
class Job:
    """One run, which gives a result for each of its seeds."""

    name: str
    scenario: Scenario
    seeds: range
    arm_name: str
    arm: Arm
    workload: Workload

    def part(self, seed: int) -> Workload:
        """The workload, with only this seed's time as the measured one."""
        seconds = self.workload.seconds / len(self.seeds)
        begin = self.workload.warm_up + self.seeds.index(seed) * seconds
        return replace(self.workload, warm_up=begin, end=begin + seconds)

    @cached_property
    def key(self) -> str:
        """Equal for jobs that would make the same run, which is then made once."""
        pods = self.workload.pods
        if self.arm.settings is None:
            # Only the agent reads what a pod declares.
            pods = tuple(replace(p, kind=Kind.JOB, gauge=False, sla_weight=1) for p in pods)
        fields = [
            hashlib.sha256(value.tobytes()).digest() if isinstance(value, np.ndarray) else value
            for pod in pods
            for value in vars(pod).values()
        ]
        run = (self.seeds, self.arm, self.workload.warm_up, self.workload.end, fields)
        return hashlib.sha256(repr(run).encode()).hexdigest()


def plan(
    scenarios: Mapping[str, Scenario],
    arms: Sequence[str],
    seeds: range,
    ablation_runs: int | None = None,
    seconds: float | None = None,
    *,
    settings: Mapping[str, str] | None = None,
    with_other: bool = False,
) -> Iterator[Job]:
    """Arms that are compared run one after another, in an order that rotates with the seed.

    With no `arms`, each scenario runs its own, and the ablations too if `ablation_runs` is given.
    `settings` go to every agent but the other installation's.
    """
    ablations = [name for name, arm in ARMS.items() if arm.ablation and ablation_runs]
    for turn, (name, scenario) in enumerate(scenarios.items()):
        wanted = [*arms, "other"] if arms else [*scenario.arms, *ablations]
        step = _SEEDS_IN_A_SHARED_RUN if scenario.shares_runs else 1
        for first in range(0, len(seeds), step):
            jobs = []
            for arm_name, arm in ARMS.items():
                played = seeds[: ablation_runs if arm.ablation else None][first : first + step]
                if played and arm_name in wanted and (with_other or not arm.other_command):
                    jobs.append(_job(name, scenario, played, arm_name, seconds, settings or {}))
            jobs = [job for job in jobs if _applies(job.arm, scenario)]
            # A chain's weights come from the traces of the kubelet's run, so that one goes first.
            offset = 0 if scenario.weighs_chains or not jobs else (seeds[first] + turn) % len(jobs)
            yield from jobs[offset:] + jobs[:offset]


def _job(
    name: str,
    scenario: Scenario,
    seeds: range,
    arm_name: str,
    seconds: float | None,
    settings: Mapping[str, str],
) -> Job:
    arm = ARMS[arm_name]
    if arm.settings is not None:
        extra = {} if arm.other_command else settings
        arm = replace(arm, settings={**scenario.settings, **arm.settings, **extra})
    workload = back_to_back([scenario.build(seed, seconds) for seed in seeds])
    pods = tuple(pod for pod in workload.pods if not (pod.is_batch and arm.drop_batch))
    return Job(name, scenario, seeds, arm_name, arm, replace(workload, pods=pods))


def distinct(jobs: Iterable[Job]) -> list[Job]:
    return list({job.key: job for job in jobs}.values())


def expected_seconds(jobs: Sequence[Job]) -> float:
    """Supposes that λ takes half of the time that it is given to recover."""
    return sum(
        job.workload.end
        + _SECONDS_AROUND_A_RUN
        + (job.arm.settings is not None)
        * (_AGENT_START_SECONDS + bool(job.workload.turns) * LONGEST_RECOVERY / 2)
        for job in distinct(jobs)
    )


def _applies(arm: Arm, scenario: Scenario) -> bool:
    workload = scenario.build(seed=0)
    has_batch = any(pod.is_batch for pod in workload.pods)
    has_limits = any(pod.limit_millis for pod in workload.pods)
    return (
        arm.needs_batch in (None, has_batch)
        and (scenario.weighs_chains or not arm.entry_only)
        and (has_limits or not arm.full_burst)
    )
