"""Runs reduced to paired ratios with confidence intervals."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean, geometric_mean
from typing import Any

import numpy as np

from qgars_agent.lab.node.arms import ARMS
from qgars_agent.lab.node.records import TAIL_STEP, Run, Turn

# A pod that is owed less than this many cores hardly wants any, and its ratio is noise.
_LEAST_OWED = 0.02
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
    p99_to_no_jobs: Ratio | None
    batch_to_kubelet: Ratio | None
    subject: str | None
    service_p99_ms: dict[str, float]
    service_to_kubelet: dict[str, Ratio]
    mean_service_to_kubelet: float | None
    timeouts: dict[str, int]
    """By service, over all seeds."""
    failures: dict[str, int]
    lowered: dict[str, int]
    """In how many runs each pod was lowered."""
    hog_lowered_at: list[float | None]
    p99_once_lowered_to_kubelet: Ratio | None
    """From the hog's lowering on, in both arms. A run that never lowered it counts whole."""
    least_of_floor: float | None
    """The least that a pod got in 10 s, over its request or its use under the kubelet if less."""
    most_of_limit: float | None
    weights: dict[str, float]
    """The SLA weights other than 1, as means."""
    trials: list[dict[str, Any]]
    light_p99_ms: float | None
    """The geometric mean of the light services' p99s."""
    light_to_kubelet: Ratio | None
    heavy: str | None
    heavy_mean_ms: float | None
    heavy_mean_to_kubelet: Ratio | None
    heavy_cpu_to_kubelet: Ratio | None
    long_turns: list[Turn]
    weight_writes_a_minute: float | None
    """To `cpu.weight` and `cpu.idle`, in the measured time."""
    subject_to_other: Ratio | None
    """The subject's p99, or that of all requests, over the other installation's."""
    batch_to_other: Ratio | None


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

    def paired_with(other: str) -> list[tuple[Run, Run]]:
        theirs = {run.seed: run for run in runs if run.arm == other != arm}
        return [(run, theirs[run.seed]) for run in ours if run.seed in theirs]

    def against(other: str, figure: Callable[[Run], float]) -> Ratio | None:
        return paired_ratio([(figure(run), figure(base)) for run, base in paired_with(other)])

    def service_ratio(name: str) -> Ratio | None:
        return against("kubelet", lambda run: run.service_p99_ms.get(name, 0))

    def total(counts: Callable[[Run], dict[str, int]]) -> dict[str, int]:
        return dict(sum((Counter(counts(run)) for run in ours), Counter[str]()))

    def agent_mean(figure: str) -> float | None:
        values = [run.agent[figure] for run in ours if run.agent]
        return fmean(values) if values else None

    names = dict.fromkeys(name for run in ours for name in run.service_p99_ms)
    services = {name: ratio for name in names if (ratio := service_ratio(name))}
    ratios = [ratio.value for ratio in services.values()]
    light = [p99 for run in ours if (p99 := _light_p99_ms(run))]
    heavy = [mean for run in ours if (mean := _heavy_mean_ms(run))]
    with_kubelet = paired_with("kubelet")
    return Row(
        scenario=scenario,
        arm=arm,
        seeds=len(ours),
        p99_ms=geometric_mean(run.p99_ms for run in ours),
        p99_to_kubelet=against("kubelet", lambda run: run.p99_ms),
        p99_to_hand=against("hand", lambda run: run.p99_ms),
        worst_service_to_kubelet=max(ratios, default=None),
        batch_to_hand=against("hand", lambda run: run.batch_cores),
        agent_cores=agent_mean("cores"),
        weight_writes=agent_mean("weight_writes"),
        writes=agent_mean("writes"),
        reaction_seconds=[delay for run in ours for delay in run.reaction_seconds],
        p99_to_no_jobs=against("no-jobs", lambda run: run.p99_ms),
        batch_to_kubelet=against("kubelet", lambda run: run.batch_cores),
        subject=ours[0].subject,
        service_p99_ms={
            name: geometric_mean(r.service_p99_ms[name] for r in ours if name in r.service_p99_ms)
            for name in names
        },
        service_to_kubelet=services,
        mean_service_to_kubelet=fmean(ratios) if ratios else None,
        timeouts=total(lambda run: run.timeouts),
        failures=total(lambda run: run.failures),
        lowered=total(lambda run: dict.fromkeys(run.lowered_at, 1)),
        hog_lowered_at=[run.lowered_at.get(run.hog) for run in ours if run.hog and run.agent],
        p99_once_lowered_to_kubelet=paired_ratio(
            [_once_lowered(run, base) for run, base in with_kubelet if run.hog]
        ),
        least_of_floor=min(
            (kept for run, base in with_kubelet for kept in _of_floor(run, base)), default=None
        ),
        most_of_limit=max((run.most_of_limit for run in ours if run.most_of_limit), default=None),
        weights={
            name: fmean(run.weights.get(name, 1) for run in ours)
            for name in dict.fromkeys(name for run in ours for name in run.weights)
        },
        trials=[run.trial for run in ours if run.trial],
        light_p99_ms=geometric_mean(light) if light else None,
        light_to_kubelet=against("kubelet", _light_p99_ms),
        heavy=ours[0].heavy,
        heavy_mean_ms=geometric_mean(heavy) if heavy else None,
        heavy_mean_to_kubelet=against("kubelet", _heavy_mean_ms),
        heavy_cpu_to_kubelet=against("kubelet", lambda run: run.heavy_cores),
        long_turns=[turn for run in ours for turn in run.long_turns],
        weight_writes_a_minute=agent_mean("weight_writes_a_minute"),
        subject_to_other=against(
            "other", lambda run: run.service_p99_ms.get(run.subject or "", run.p99_ms)
        ),
        batch_to_other=against("other", lambda run: run.batch_cores),
    )


def _light_p99_ms(run: Run) -> float:
    return geometric_mean(run.service_p99_ms[name] for name in run.light) if run.light else 0


def _heavy_mean_ms(run: Run) -> float:
    return run.service_mean_ms[run.heavy] if run.heavy else 0


def _once_lowered(run: Run, kubelet: Run) -> tuple[float, float]:
    step = math.ceil(run.lowered_at.get(run.hog or "", 0) / TAIL_STEP)
    step = min(step, len(run.p99_from_ms) - 1)
    return run.p99_from_ms[step], kubelet.p99_from_ms[step]


def _of_floor(run: Run, kubelet: Run) -> list[float]:
    """For each pod that was lowered and each window, what it got over what it was owed."""
    kept = []
    for name in run.lowered_at:
        owed = np.minimum(kubelet.window_cores[name], run.request_cores[name])
        wanted = owed > _LEAST_OWED
        kept += (np.array(run.window_cores[name])[wanted] / owed[wanted]).tolist()
    return kept
