"""`qgars bench node`."""

import json
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from qgars_agent.cli.lab.options import (
    cgroup_mount_option,
    lab_errors,
    require_host,
    settings_option,
)
from qgars_agent.lab.node.arms import ARMS
from qgars_agent.lab.node.scenarios import PUBLISHED, SCENARIOS, synthetic_scenario
from qgars_agent.lab.node.workloads.synthetic import replay
from qgars_agent.lab.node.workloads.traces import read_trace

if TYPE_CHECKING:
    from qgars_agent.lab.node.records import Run


def _executable(_: click.Context, __: click.Parameter, name: str | None) -> str:
    if name is not None and not shutil.which(name):
        raise click.BadParameter(f"{name!r} is not a command that can be run")
    return name or ""


@click.command("node")
@click.option(
    "--scenario",
    "names",
    type=click.Choice(list(SCENARIOS)),
    multiple=True,
    help="Repeatable. Default: those whose results are published.",
)
@click.option(
    "--trace",
    "traces",
    type=click.Path(path_type=Path),
    multiple=True,
    help="Also replay this arrival trace. Repeatable.",
)
@click.option(
    "--arm",
    "arms",
    type=click.Choice(list(ARMS)),
    multiple=True,
    help="Repeatable. Default: those that each scenario needs.",
)
@settings_option
@click.option(
    "--other-qgars",
    metavar="COMMAND",
    callback=_executable,
    help="Another installed qgars, such as an earlier release, to run as the arm `other`.",
)
@click.option("--seed", type=click.IntRange(0), default=701, show_default=True, help="The first.")
@click.option("--runs", type=click.IntRange(1), default=5, show_default=True, help="Seeds in all.")
@click.option(
    "--ablation-runs",
    type=click.IntRange(0),
    help="Run the arms paper, sort and no-hedge too, on this many seeds.",
)
@click.option(
    "--seconds",
    type=click.IntRange(2, 600),
    help="Measured time of each run. Default: each scenario's own, from 5 to 18.",
)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="results",
    show_default=True,
    help="Folder for the runs, the summary and the plot.",
)
@click.option(
    "--timeline", is_flag=True, help="Save λ, and each pod's weight and use, through every run."
)
@click.option("--dry-run", is_flag=True, help="Print how long it would take, and stop.")
@click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
@cgroup_mount_option
def command(
    names: tuple[str, ...],
    traces: tuple[Path, ...],
    arms: tuple[str, ...],
    settings: dict[str, str],
    other_qgars: str,
    seed: int,
    runs: int,
    ablation_runs: int | None,
    seconds: int | None,
    out: Path,
    timeline: bool,
    dry_run: bool,
    as_json: bool,
    cgroup_root: Path,
) -> None:
    """Measure the tail latency of real programs under each policy. Takes 20 minutes."""
    from qgars_agent.lab.node.bench import Bench, machine
    from qgars_agent.lab.node.plan import distinct, expected_seconds, plan
    from qgars_agent.lab.node.processes import LabError
    from qgars_agent.lab.node.real import real_node

    if not other_qgars and (lacking := [arm for arm in arms if ARMS[arm].other_command]):
        raise click.UsageError(f"the arm `{lacking[0]}` needs --other-qgars")
    with lab_errors():
        scenarios = {name: SCENARIOS[name] for name in names or PUBLISHED}
        for path in traces:
            scenarios[f"trace {path.name}"] = synthetic_scenario(replay(read_trace(path)))
        seeds, with_other = range(seed, seed + runs), bool(other_qgars)
        jobs = list(
            plan(
                scenarios,
                arms,
                seeds,
                ablation_runs,
                seconds,
                settings=settings,
                with_other=with_other,
            )
        )
        if not jobs:
            raise click.UsageError("none of these arms applies to these scenarios")
        results, minutes = sum(len(job.seeds) for job in jobs), expected_seconds(jobs) / 60
        work = f"{results} results from {len(distinct(jobs))} runs"
        click.echo(f"{work}, about {minutes:.1f} minutes.", err=True)
        if dry_run:
            return
        host = require_host(cgroup_root)
        out.mkdir(parents=True, exist_ok=True)
        setup = {
            **machine(),
            "bed": host.description,
            "seconds": seconds or min(scenario.seconds for scenario in scenarios.values()),
            "scenario_seconds": {name: seconds or s.seconds for name, s in scenarios.items()},
            "settings": settings,
        }
        needed = {program for job in jobs for program in job.workload.programs}
        done: list[Run] = []
        failed = 0
        with real_node(host, needed, other_qgars=other_qgars, follow_trust=timeline) as node:
            # A sidecar that cannot start should say so now, not half an hour from now.
            for job in jobs:
                node.sidecar(job.arm)
            bench = Bench(
                lambda workload, arm: node.run(workload, arm, lambda *_: None),
                out,
                timelines=timeline,
            )
            for job in jobs:
                try:
                    made = bench.run(job)
                except LabError as error:
                    failed += 1
                    click.echo(
                        f"{job.name}, seed {job.seeds[0]}, {job.arm_name}: {error}", err=True
                    )
                    continue
                for run in made:
                    done.append(run)
                    where = f"{len(done)}/{results} {run.scenario}, seed {run.seed}, {run.arm}"
                    click.echo(f"{where}: p99 {run.p99_ms:.0f} ms", err=True)
                _publish(done, setup, out)
        if done:
            click.echo((out / ("node.json" if as_json else "node.md")).read_text("utf-8").rstrip())
            _plot(done, out / "node.png")
        if failed:
            raise click.ClickException(f"{failed} of {len(jobs)} runs failed, and have no result")


def _publish(done: Sequence["Run"], setup: Mapping[str, object], out: Path) -> None:
    from qgars_agent.lab.node import report
    from qgars_agent.lab.node.summary import summarise

    rows, sizes = summarise(done), {r.seed: r.request_sizes for r in done if r.request_sizes}
    setup = {**setup, "request_sizes": sizes}
    # `replaced` is always empty, and stays for the programs that read it.
    _save(out / "node-runs.json", json.dumps({**setup, "runs": done, "replaced": []}, default=vars))
    _save(out / "node.json", json.dumps({**setup, "rows": rows}, default=vars))
    _save(out / "node.md", f"{report.markdown(rows)}\n{report.conditions(done)}\n")


def _plot(done: Sequence["Run"], path: Path) -> None:
    from qgars_agent.lab.node.summary import summarise

    try:
        from qgars_agent.lab.node.plot import plot
    except ImportError:
        click.echo("No plot: install the `plot` extra for one.", err=True)
    else:
        plot(summarise(done), path)


def _save(path: Path, text: str) -> None:
    """Replaces the file whole, so that an interrupted benchmark loses no run."""
    draft = path.with_suffix(".tmp")
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)
