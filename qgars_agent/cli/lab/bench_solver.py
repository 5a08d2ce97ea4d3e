"""`qgars bench solver`."""

import json
import math
import os
from pathlib import Path
from typing import BinaryIO

import click


@click.command("solver", context_settings={"show_default": True})
@click.option(
    "--size",
    "sizes",
    type=click.IntRange(2, 256),
    multiple=True,
    default=[8, 16, 32, 64, 100],
    help="K. May be repeated.",
)
@click.option(
    "--scale",
    "scales",
    type=click.FloatRange(1e-9, 1e9),
    multiple=True,
    default=[0.01, 0.1, 1, 100],
    help="The largest backlog. May be repeated.",
)
@click.option(
    "--instances", type=click.IntRange(1, 1000), default=20, help="For each size and scale."
)
@click.option(
    "--outside-instances",
    type=click.IntRange(0),
    default=3,
    help="How many of them the outside samplers get.",
)
@click.option(
    "--outside-up-to",
    type=click.IntRange(0, 100),
    default=32,
    help="The largest K for outside samplers. Their time and memory grow as K⁴.",
)
@click.option(
    "--qaplib",
    type=(click.File("rb"), click.FloatRange(0, min_open=True)),
    multiple=True,
    metavar="FILE OPTIMUM",
    help="Also solve this instance for one second. May be repeated.",
)
@click.option("--seed", type=click.IntRange(0), default=0)
@click.option(
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="results",
    help="The folder for solver.json and solver.md.",
)
def command(
    sizes: tuple[int, ...],
    scales: tuple[float, ...],
    instances: int,
    outside_instances: int,
    outside_up_to: int,
    qaplib: tuple[tuple[BinaryIO, float], ...],
    seed: int,
    output: Path,
) -> None:
    """Compare the annealer with a sort, classical annealing and outside samplers.

    Takes about three minutes, and needs an otherwise quiet machine.
    """
    if not all(map(math.isfinite, [*scales, *(optimum for _, optimum in qaplib)])):
        raise click.UsageError("A scale or an optimum is not a finite number.")
    # Every solver gets one core.
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    from qgars_agent.solver.instance_file import read_instance
    from qgars_agent.solver.models import ModelError

    problems = []
    for file, optimum in qaplib:
        try:
            problems.append((Path(file.name).stem, read_instance(file), optimum))
        except ModelError as error:
            raise click.ClickException(f"{file.name!r}: {error}") from None
    try:
        output.mkdir(parents=True, exist_ok=True)
        from qgars_agent.lab.solver_bench.report import markdown
        from qgars_agent.lab.solver_bench.run import Plan, run

        grid = sorted(set(sizes)), sorted(set(scales))
        plan = Plan(*grid, instances, outside_instances, outside_up_to, problems, seed)
        results = run(plan, lambda step: click.echo(step, err=True))
        tables = markdown(results)
        click.echo(tables, nl=False)
        (output / "solver.json").write_text(json.dumps(results, indent=1) + "\n")
        (output / "solver.md").write_text(tables, encoding="utf-8")
    except OSError as error:
        raise click.ClickException(str(error)) from None
