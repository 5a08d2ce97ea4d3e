"""`qgars bench node`."""

import json
from dataclasses import asdict
from pathlib import Path

import click

from qgars_agent.cli.lab_options import cgroup_mount_option, lab_errors, require_host
from qgars_agent.lab.node.arms import ARMS
from qgars_agent.lab.node.scenarios import SCENARIOS, replay
from qgars_agent.lab.node.traces import read_trace


@click.command("node")
@click.option(
    "--scenario",
    "names",
    type=click.Choice(list(SCENARIOS)),
    multiple=True,
    help="Repeatable. Default: all.",
)
@click.option(
    "--trace",
    "traces",
    type=click.Path(path_type=Path),
    multiple=True,
    help="Also replay this arrival trace. Repeatable.",
)
@click.option(
    "--arm", "arms", type=click.Choice(list(ARMS)), multiple=True, help="Repeatable. Default: all."
)
@click.option("--seed", type=click.IntRange(0), default=201, show_default=True, help="The first.")
@click.option("--runs", type=click.IntRange(1), default=5, show_default=True, help="Seeds in all.")
@click.option(
    "--ablation-runs",
    type=click.IntRange(0),
    help="Fewer seeds for the arms paper, sort and no-hedge.",
)
@click.option(
    "--seconds",
    type=click.IntRange(2, 600),
    default=8,
    show_default=True,
    help="Measured time of each run.",
)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="results",
    show_default=True,
    help="Folder for the runs, the summary and the plot.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
@cgroup_mount_option
def command(
    names: tuple[str, ...],
    traces: tuple[Path, ...],
    arms: tuple[str, ...],
    seed: int,
    runs: int,
    ablation_runs: int | None,
    seconds: int,
    out: Path,
    as_json: bool,
    cgroup_root: Path,
) -> None:
    """Measure tail latency of real processes under each policy. Takes over an hour."""
    from rich.console import Console
    from rich.progress import Progress

    from qgars_agent.lab.node import bench, report
    from qgars_agent.lab.node.outcome import Outcome
    from qgars_agent.lab.node.real import real_node
    from qgars_agent.lab.node.summary import summarise

    with lab_errors():
        scenarios = {name: SCENARIOS[name] for name in names or SCENARIOS}
        scenarios |= {f"trace {path.name}": replay(read_trace(path)) for path in traces}
        host = require_host(cgroup_root)
        out.mkdir(parents=True, exist_ok=True)
        chosen = [arm for arm in ARMS if arm in arms or not arms]
        seeds = range(seed, seed + runs)
        jobs = list(bench.plan(scenarios, chosen, seeds, seeds[:ablation_runs], seconds))
        setup = {**bench.machine(), "bed": host.description, "seconds": seconds}
        bar = Progress(console=Console(stderr=True), refresh_per_second=1)
        with real_node(host) as node, bar:
            task = bar.add_task("Benchmark", total=len(jobs))

            def measure(job: bench.Job) -> Outcome:
                if bar.finished:
                    bar.update(task, description="Repeating disturbed runs")
                outcome = node.run(job.workload, ARMS[job.arm], lambda done, trust: None)
                bar.advance(task)
                return outcome

            rows = summarise(bench.run_jobs(jobs, measure, out / "node-runs.json", setup))
        summary = json.dumps({**setup, "rows": list(map(asdict, rows))}, indent=1)
        (out / "node.json").write_text(summary)
        click.echo(summary if as_json else report.markdown(rows))
        try:
            report.plot(rows, out / "node.png")
        except ImportError:
            click.echo("No plot: install the `plot` extra for one.", err=True)
