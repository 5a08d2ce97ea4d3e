"""Two nodes, each with the same requests twice: under the kubelet's weights, then Q-GARS."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from statistics import geometric_mean
from typing import Protocol

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, TaskID, TaskProgressColumn, TextColumn
from rich.progress import Progress as ProgressBars
from rich.table import Table

from qgars_agent.lab.node.arms import ARMS, Arm
from qgars_agent.lab.node.bed import Host
from qgars_agent.lab.node.outcome import Outcome, Progress, percentile_ms
from qgars_agent.lab.node.records import sides
from qgars_agent.lab.node.scenarios import SCENARIOS
from qgars_agent.lab.node.workload import Size, Workload

_QUARTERS = 4
_MS, _CORES = "{:.1f} ms", "{:.2f} cores"


class Node(Protocol):
    def run(self, workload: Workload, arm: Arm, progress: Progress) -> Outcome: ...


Figures = dict[str, tuple[float, str]]
"""By label, a value and its format."""


def _beside_jobs(workload: Workload, outcome: Outcome) -> Figures:
    latencies = np.concatenate(list(outcome.measured_latencies(workload).values()))
    figures = {f"p{rank}": (percentile_ms(latencies, rank), _MS) for rank in (50, 95, 99)}
    return figures | {"Batch throughput": (outcome.cores(workload, lambda p: p.is_batch), _CORES)}


def _among_services(workload: Workload, outcome: Outcome) -> Figures:
    latencies = outcome.measured_latencies(workload)
    light, heavy = sides(workload, latencies)
    p99 = geometric_mean(percentile_ms(latencies[name], 99) for name in light)
    return {
        "Light services' p99": (p99, _MS),
        "Heavy service's mean": (1000 * float(latencies[str(heavy)].mean()), _MS),
        "Heavy service's CPU": (outcome.cores(workload, lambda p: p.size is Size.HEAVY), _CORES),
    }


@dataclass(frozen=True)
class Act:
    story: str
    scenario: str
    arm: str
    figures: Callable[[Workload, Outcome], Figures]


_ACTS = (
    Act(
        "Beside jobs: six bursty services and two Jobs share two CPUs, requesting 200m each.",
        "batch",
        "qgars",
        _beside_jobs,
    ),
    Act(
        "Among services, with light_first: three light ones of 100m share two CPUs with one of "
        "1500m, whose requests take 100 ms.",
        "light",
        "light-first",
        _among_services,
    ),
)


def run_demo(host: Host | None, seed: int, seconds: float, console: Console) -> None:
    if host:
        console.print(f"Running real processes, the agent and its sidecar on {host.description}.")
    else:
        console.print(
            "SIMULATED NODE: no cgroups can be made here (that takes Linux, and root or a "
            "delegated cgroup). The policy is the real one, but the latencies come from a model."
        )
    console.print("Starting the solver; the first start compiles it.")
    with _node(host) as node:
        for act in _ACTS:
            console.print(f"\n{act.story}")
            workload = SCENARIOS[act.scenario].build(seed, seconds)
            arms = [ARMS["kubelet"], ARMS[act.arm]]
            outcomes = _play(node, workload, arms, console)
            figures = [act.figures(workload, each) for each in outcomes]
            requests = sum(workload.measures(pod.arrivals).sum() for pod in workload.pods)
            where = host.description if host else "a simulated node"
            console.print(_comparison(*figures, caption=f"{requests} requests each, on {where}"))
            if part := outcomes[-1].distrusted_part(workload):
                console.print(
                    f"For {part:.0%} of that time the agent saw a risk and stayed near the "
                    "kubelet's weights, which a p99 shows. docs/results.md says when that happens."
                )


def _play(node: Node, workload: Workload, arms: list[Arm], console: Console) -> list[Outcome]:
    columns = [TextColumn("{task.description}"), BarColumn(), TaskProgressColumn()]
    bars = ProgressBars(*columns, TextColumn("{task.fields[trust]}"), console=console)
    with bars:
        tasks = [bars.add_task(arm.label, total=1, trust="") for arm in arms]
        return [
            node.run(workload, arm, partial(_show, bars, task))
            for arm, task in zip(arms, tasks, strict=True)
        ]


def _node(host: Host | None) -> AbstractContextManager[Node]:
    if host:
        from qgars_agent.lab.node.real import real_node

        return real_node(host, follow_trust=True)
    from qgars_agent.lab.node.simulated import SimulatedNode

    return nullcontext(SimulatedNode())


def _show(bars: ProgressBars, task_id: TaskID, done: float, trust: float | None) -> None:
    task = bars.tasks[task_id]
    text = "" if trust is None else f"λ = {trust:.3f}"
    # A log has no live bars, so it gets a line now and then.
    if not bars.console.is_terminal and int(done * _QUARTERS) > int(task.completed * _QUARTERS):
        bars.console.print(f"{task.description}: {done:.0%} {text}".rstrip())
    bars.update(task_id, completed=done, trust=text)


def _comparison(kubelet: Figures, qgars: Figures, *, caption: str) -> Table:
    table = Table("", caption=caption)
    for heading in ("Kubelet's weights", "Q-GARS", "Ratio"):
        table.add_column(heading, justify="right")
    for label, (before, shape) in kubelet.items():
        after = qgars[label][0]
        table.add_row(label, shape.format(before), shape.format(after), f"{after / before:.2f}")
    return table
