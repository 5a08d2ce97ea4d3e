"""`qgars simulate`."""

import json
import os
import tempfile
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Literal

import click

from qgars_agent.cli.lab.paths import is_same_file
from qgars_agent.cli.settings_options import with_settings
from qgars_agent.config.model import Settings

if TYPE_CHECKING:
    from qgars_agent.lab.sim.experiments import Outcome
    from qgars_agent.lab.sim.runner import Request

_Command = Callable[..., None]
_SETTINGS = ("window", "beta", "rank_scale", "gamma", "epsilon", "eta", "hedge")


@click.group("simulate")
def command() -> None:
    """Run the paper's experiments, or your own traces, through the paper's scheduler."""
    # There is a process for each core already. This must come before numpy is imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def _options(runs: int) -> Callable[[_Command], _Command]:
    options = [
        click.option(
            "--runs",
            type=click.IntRange(1, 1_000_000),
            default=runs,
            show_default=True,
            help="Independent systems. Every policy gets the same ones.",
        ),
        click.option(
            "--seed",
            type=click.IntRange(min=0),
            default=0,
            show_default=True,
            help="The same seed gives the same numbers on any number of cores.",
        ),
        click.option("--json", "as_json", is_flag=True, help="Print every figure as JSON."),
        click.option(
            "--out",
            type=click.Path(file_okay=False, path_type=Path),
            metavar="DIR",
            help="Write the JSON and the plots here.",
        ),
        click.option(
            "--backlog",
            type=click.Choice(["chain", "task"]),
            default="chain",
            show_default=True,
            help="Rank by a task's place on its workflow's critical path, or by the task alone "
            "as the paper does.",
        ),
        click.option(
            "--loss",
            type=click.Choice(["completion", "pressure"]),
            default="completion",
            show_default=True,
            help="What γ is fitted to and Hedge scores by. `pressure` is the paper's Σ q/θ.",
        ),
        with_settings(*_SETTINGS),
    ]

    def decorate(function: _Command) -> _Command:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


@command.command()
@_options(runs=4096)
def prior(**options: Any) -> None:
    """Our rank against greedy SRPT, with exact predictions."""
    from qgars_agent.lab.sim import experiments

    _simulate("prior", experiments.prior, **options)


@command.command()
@_options(runs=512)
def volatility(**options: Any) -> None:
    """Q-GARS against its two experts as run times get noisier."""
    from qgars_agent.lab.sim import experiments

    _simulate("volatility", experiments.volatility, **options)


@command.command()
@click.option(
    "--warm-up",
    type=click.IntRange(0, 10_000),
    default=0,
    metavar="STEPS",
    help="Calm steps before step 0, so that queues and λ have settled when the shock comes.",
)
@_options(runs=1024)
def shock(warm_up: int, **options: Any) -> None:
    """Node failures and prediction errors from step 300 to 900, then a telemetry shock alone."""
    from qgars_agent.lab.sim import experiments

    _simulate("shock", lambda request: experiments.shock(request, warm_up), **options)


@command.command()
@click.argument("file", type=click.File("rb"))
@_options(runs=64)
def trace(file: BinaryIO, **options: Any) -> None:
    """The same policies on tracing spans.

    FILE (or - for standard input) is OTLP JSON, Jaeger's "Download JSON", Zipkin v2 JSON, or CSV
    with the columns TraceID, SpanID, ParentID, PodName, OperationName, StartTimeUnixNano and
    EndTimeUnixNano. It may be gzipped.
    """
    from qgars_agent.cli.lab.trace_file import faults_named, print_notes
    from qgars_agent.lab.sim import experiments
    from qgars_agent.lab.sim.replay import Replay
    from qgars_agent.traces.file import read_export

    name, out = getattr(file, "name", "-"), options["out"]
    if out and is_same_file(out / "trace.json", Path(name)):
        raise click.BadParameter("trace.json there would overwrite the input.", param_hint="--out")
    with faults_named(file):
        export = read_export(file)
        replay = Replay(export.traces)
    print_notes([*export.notes, *replay.notes])
    del export  # The spans are not needed while the runs take memory.
    _simulate("trace", lambda request: experiments.trace(request, replay), **options)


def _simulate(
    name: str,
    experiment: Callable[["Request"], "Outcome"],
    *,
    runs: int,
    seed: int,
    as_json: bool,
    out: Path | None,
    backlog: Literal["chain", "task"],
    loss: Literal["completion", "pressure"],
    settings: Settings,
) -> None:
    from concurrent.futures import BrokenExecutor

    from rich.console import Console
    from rich.progress import Progress

    from qgars_agent.lab.sim.ranked import Method
    from qgars_agent.lab.sim.runner import Request, usable_cores
    from qgars_agent.lab.sim.tables import print_report

    if out:
        _prepare(out)
    with Progress(console=Console(stderr=True), redirect_stdout=False) as progress:
        bar = progress.add_task(name, total=None)

        def show(done: int, total: int) -> None:
            progress.update(bar, completed=done, total=total)
            # A log file gets no bar until the end.
            milestone = 0 < done < total and done % max(total // 8, 1) == 0
            if milestone and not progress.console.is_terminal:
                progress.console.print(f"{name} {done / total:.0%}")

        request = Request(runs, seed, settings, usable_cores(), show, Method(backlog, loss))
        try:
            outcome = experiment(request)
        except BrokenExecutor:
            raise click.ClickException("a worker was killed; is memory short?") from None

    text = json.dumps(outcome.report, indent=2)
    if as_json:
        click.echo(text)
    else:
        print_report(outcome.report)
    if out:
        _save(outcome, text, out / name)


def _prepare(out: Path) -> None:
    """Finds out before a long run what would spoil its end."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise click.ClickException(f"cannot write to {str(out)!r}: {error.strerror}") from None
    if not find_spec("matplotlib"):
        click.echo(
            "Plots need matplotlib: pip install 'qgars-agent[plot]'. Writing only the JSON.",
            err=True,
        )


def _save(outcome: "Outcome", text: str, stem: Path) -> None:
    try:
        stem.with_suffix(".json").write_text(text + "\n")
        if find_spec("matplotlib"):
            from qgars_agent.lab.sim.plots import draw

            draw(outcome, stem.with_suffix(".png"))
    except OSError as error:
        raise click.ClickException(f"cannot write {error.filename!r}: {error.strerror}") from None
