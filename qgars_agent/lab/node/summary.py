"""Runs reduced to paired ratios with confidence intervals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean, geometric_mean

import numpy as np

from qgars_agent.lab.node.arms import ARMS
from qgars_agent.lab.node.bench import Run

# Student's t, two-sided 95%, by degrees of freedom. Between entries the wider one applies.
_T = {1: 12.706, 2: 4.303, 3: 3.182, 4: 2.776, 5: 2.571, 6: 2.447, 7: 2.365, 9: 2.262, 19: 2.093}


@dataclass(frozen=True)
class Ratio:
    """A geometric mean over seeds. One seed gives no interval."""

    value: float
    low: float | None = None
    high: float | None = None

    def __str__(self) -> str:
        interval = "" if self.low is None else f" ({self.low:.2f}–{self.high:.2f})"
        return f"{self.value:.2f}{interval}"


@dataclass(frozen=True)
class Row:
    scenario: str
    arm: str
    seeds: int
    p99_ms: float
    p99_to_kubelet: Ratio | None
    p99_to_hand: Ratio | None
    worst_service_to_kubelet: float | None
    """The largest of the services' own p99 ratios."""
    batch_to_hand: Ratio | None
    agent_cores: float | None
    weight_writes: float | None
    writes: float | None
    """Those of `memory.low` too."""
    reaction_seconds: list[float | None]


def paired_ratio(pairs: Sequence[tuple[float, float]]) -> Ratio | None:
    logs = np.log([ours / theirs for ours, theirs in pairs if ours > 0 and theirs > 0])
    if len(logs) < 2:
        return Ratio(float(np.exp(logs[0]))) if len(logs) else None
    t = min(value for freedom, value in _T.items() if freedom < len(logs))
    margin = t * logs.std(ddof=1) / np.sqrt(len(logs))
    return Ratio(*np.exp(logs.mean() + np.array([0, -margin, margin])).tolist())


def summarise(runs: Sequence[Run]) -> list[Row]:
    return [
        _row(scenario, arm, [run for run in runs if run.scenario == scenario])
        for scenario in dict.fromkeys(run.scenario for run in runs)
        for arm in ARMS
        if any(run.scenario == scenario and run.arm == arm for run in runs)
    ]


def _row(scenario: str, arm: str, runs: list[Run]) -> Row:
    ours = [run for run in runs if run.arm == arm]

    def against(other: str, figure: Callable[[Run], float]) -> Ratio | None:
        theirs = {run.seed: run for run in runs if run.arm == other != arm}
        pairs = [(figure(run), figure(theirs[run.seed])) for run in ours if run.seed in theirs]
        return paired_ratio(pairs)

    def service_ratio(name: str) -> Ratio | None:
        return against("kubelet", lambda run: run.service_p99_ms.get(name, 0))

    services = filter(None, map(service_ratio, {n for run in ours for n in run.service_p99_ms}))
    managed = [run.agent for run in ours if run.agent]
    return Row(
        scenario=scenario,
        arm=arm,
        seeds=len(ours),
        p99_ms=geometric_mean(run.p99_ms for run in ours),
        p99_to_kubelet=against("kubelet", lambda run: run.p99_ms),
        p99_to_hand=against("hand", lambda run: run.p99_ms),
        worst_service_to_kubelet=max((ratio.value for ratio in services), default=None),
        batch_to_hand=against("hand", lambda run: run.batch_cores),
        agent_cores=fmean(agent["cores"] for agent in managed) if managed else None,
        weight_writes=fmean(agent["weight_writes"] for agent in managed) if managed else None,
        writes=fmean(agent["writes"] for agent in managed) if managed else None,
        reaction_seconds=[delay for run in ours for delay in run.reaction_seconds],
    )
