"""From recordings to the table's figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean, geometric_mean

import numpy as np

from bench.kernel.arms import ARMS, LIMITED
from bench.kernel.plan import Task
from bench.kernel.run import Recording
from qgars_agent.lab.node.outcome import percentile_ms
from qgars_agent.lab.node.summary import Ratio, paired_ratio
from qgars_agent.lab.node.workload import LabPod, Size, Workload
from qgars_agent.policy.arrays import Floats

_PROMISE_SECONDS = 10.0
_PROMISE_STEP = 0.1
# Core-seconds. Below this, one request more or less in a window would decide the figure.
_LEAST_PROMISE = 0.2


@dataclass(frozen=True)
class Figures:
    """Of one run's measured time."""

    seed: int
    values: dict[str, float]
    """Those that are compared between arms: latencies in ms, and the Jobs' cores."""
    busy: float
    promise_kept: dict[str, float]
    """Each pod's worst 10 s, as a part of its promise."""
    trust: float
    writes_a_minute: float


@dataclass(frozen=True)
class Row:
    scenario: str
    cpus: int
    arm: str
    values: dict[str, float]
    """Geometric means over the seeds."""
    to_kubelet: dict[str, Ratio]
    to_hand: dict[str, Ratio]
    busy: float
    promise_kept: float | None
    """The least of any pod and seed."""
    trust: float | None
    writes_a_minute: float | None
    runs: list[Figures]


def measure(task: Task, recording: Recording, kubelet: Recording) -> Figures:
    workload, pods = task.workload, task.workload.pods
    measured = workload.measures(np.concatenate([pod.arrivals for pod in pods]))
    sizes = np.repeat([str(pod.size) for pod in pods], [len(pod.arrivals) for pod in pods])
    values = {"all p99": percentile_ms(recording.latencies[measured], 99)}
    for size in Size:
        if (own := recording.latencies[measured & (sizes == size)]).size:
            values |= {f"{size} p99": percentile_ms(own, 99), f"{size} mean": 1000 * own.mean()}
    cores = _used(recording, np.array([workload.warm_up]), workload.seconds)[0] / workload.seconds
    if jobs := float(cores @ [pod.is_batch for pod in pods]):
        values["jobs"] = jobs

    epochs = workload.measures(recording.times)
    return Figures(
        seed=task.seed,
        values=values,
        busy=float(cores.sum()) / task.cpus,
        promise_kept=_promises_kept(workload, recording, kubelet),
        trust=float(recording.trust[epochs].mean()),
        writes_a_minute=60 * float(recording.writes[epochs].sum()) / workload.seconds,
    )


def _promises_kept(
    workload: Workload, recording: Recording, kubelet: Recording
) -> dict[str, float]:
    """In each second a pod is promised its request, or what it used under the kubelet if less."""
    starts = np.arange(0, workload.end - _PROMISE_SECONDS, _PROMISE_STEP)
    windows = np.stack([starts, starts + _PROMISE_SECONDS])
    seconds = starts[:, None] + np.arange(_PROMISE_SECONDS)
    got, due, kept = _used(recording, starts, _PROMISE_SECONDS), _used(kubelet, seconds, 1), {}
    for index, pod in enumerate(workload.pods):
        request = pod.cpu_millis / 1000 * _part_wanting(pod, seconds)
        promise = np.minimum(due[..., index], request).sum(axis=1)
        if pod.size:
            # Under the kubelet a service may still be working off what has long been served here.
            arrived = np.append(0, pod.work.cumsum())[pod.arrivals.searchsorted(windows)]
            promise = np.minimum(promise, arrived[1] - arrived[0])
        if (counts := promise >= _LEAST_PROMISE).any():
            kept[pod.name] = float((got[counts, index] / promise[counts]).min())
    return kept


def _used(recording: Recording, starts: Floats, seconds: float) -> Floats:
    """CPU seconds from each start on. The pods are the last axis."""
    ends = np.stack([starts, starts + seconds])
    totals = np.stack([np.interp(ends, recording.times, own) for own in recording.used.T], axis=-1)
    return np.asarray(totals[1] - totals[0])


def _part_wanting(pod: LabPod, seconds: Floats) -> Floats:
    """A Job is promised nothing between its shifts."""
    starts = seconds[..., None, None]
    overlap = np.diff(np.clip(pod.shifts or [pod.lifetime], starts, starts + 1))
    return np.asarray(overlap.sum(axis=(-1, -2)))


def summarise(tasks: Sequence[Task]) -> list[Row]:
    recordings = {(t.scenario, t.cpus, t.arm, t.seed): t.recording() for t in tasks}
    runs: dict[tuple[str, int, str], list[Figures]] = {}
    for task, recording in zip(tasks, recordings.values(), strict=True):
        figures = measure(
            task, recording, recordings[task.scenario, task.cpus, "kubelet", task.seed]
        )
        runs.setdefault((task.scenario, task.cpus, task.arm), []).append(figures)

    def row(scenario: str, cpus: int, arm: str) -> Row:
        ours, has_agent = runs[scenario, cpus, arm], ARMS[arm].settings is not None

        def pairs(other: str, name: str) -> list[tuple[float, float]]:
            theirs = runs.get((scenario, cpus, other), []) if other != arm else []
            both = zip(ours, theirs, strict=False)
            return [(a.values.get(name, 0), b.values.get(name, 0)) for a, b in both]

        names = dict.fromkeys(name for run in ours for name in run.values)
        kept = [part for run in ours for part in run.promise_kept.values()]
        return Row(
            scenario,
            cpus,
            arm,
            values={n: geometric_mean(r.values[n] for r in ours if n in r.values) for n in names},
            to_kubelet={n: ratio for n in names if (ratio := paired_ratio(pairs("kubelet", n)))},
            to_hand={n: ratio for n in names if (ratio := paired_ratio(pairs("hand", n)))},
            busy=fmean(run.busy for run in ours),
            promise_kept=min(kept) if kept and (has_agent or arm == "hand") else None,
            trust=fmean(run.trust for run in ours) if has_agent else None,
            writes_a_minute=fmean(run.writes_a_minute for run in ours) if has_agent else None,
            runs=ours,
        )

    return [row(*key) for key in runs]


def busy_under_limits(rows: Sequence[Row], ours: Row) -> float | None:
    """How busy the node can be with the kubelet alone, at the p99 that `ours` reaches.

    The Jobs are held back by limits, from nothing up to no limit at all. The figure is interpolated
    where p99 first passes ours.
    """
    node = {row.arm: row for row in rows if (row.scenario, row.cpus) == (ours.scenario, ours.cpus)}
    steps = ("alone", *LIMITED, "kubelet")
    if not node.keys() >= set(steps):
        return None
    p99 = np.maximum.accumulate([np.log(node[arm].values["all p99"]) for arm in steps])
    return float(np.interp(np.log(ours.values["all p99"]), p99, [node[arm].busy for arm in steps]))
