"""`qgars rank`."""

import json
import math
import signal
import textwrap
import time
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import click

from qgars_agent.cli.lab.paths import is_same_file

if TYPE_CHECKING:
    from qgars_agent.solver.models import Model

_MOST = 2**32 - 1
_COUNT = click.IntRange(1, _MOST)


@click.command("rank")
@click.argument("file", type=click.File("rb"))
@click.option("--json", "as_json", is_flag=True, help="Print order, energy and solve_seconds.")
@click.option("--seed", type=click.IntRange(0, 2**64 - 1), default=0, show_default=True)
@click.option("--sweeps", type=_COUNT, help="Sweeps in one anneal. The default suits the size.")
@click.option("--reads", type=_COUNT, help="Anneals to take the best of. The same.")
@click.option(
    "--seconds",
    type=click.FloatRange(0, 86400, min_open=True),
    help="Stop after this long. Without --reads, anneal again and again until then.",
)
@click.option(
    "--export-qubo",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also write the one-hot QUBO, as JSON for dimod's BinaryQuadraticModel.from_serializable.",
)
def command(
    file: BinaryIO,
    as_json: bool,
    seed: int,
    sweeps: int | None,
    reads: int | None,
    seconds: float | None,
    export_qubo: Path | None,
) -> None:
    """Solve one ranking problem.

    \b
    FILE (or - for standard input) holds one of:
      {"backlog": [3, 1, 2], "beta": 0.5}
      {"c": [[...]], "Q": [[...]], "g": [[...]]}
      a QAPLIB instance
    """
    from qgars_agent.solver.instance_file import read_instance
    from qgars_agent.solver.models import ModelError
    from qgars_agent.solver.search import Search

    if seconds is not None and math.isnan(seconds):
        raise click.BadParameter("nan is not a duration.", param_hint="--seconds")
    name = getattr(file, "name", "-")
    if export_qubo and is_same_file(export_qubo, Path(name)):
        raise click.BadParameter("that would overwrite the input.", param_hint="--export-qubo")
    try:
        model = read_instance(file)
        if export_qubo:
            _export(model, export_qubo)
    except (ModelError, OSError) as error:
        raise click.ClickException(f"{name!r}: {error}") from None

    from qgars_agent.solver.sqa import solve, warm_up

    warm_up()
    search = Search(
        seed, None, sweeps or 0, reads or (_MOST if seconds else 0), seconds or math.inf
    )
    # Python's own handler would not run before the kernel returns.
    handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
    started = time.perf_counter()
    order = solve(model, search)
    elapsed = time.perf_counter() - started
    signal.signal(signal.SIGINT, handler)

    energy = model.energy(order)
    if as_json:
        click.echo(
            json.dumps({"order": order.tolist(), "energy": energy, "solve_seconds": elapsed})
        )
        return
    indices = " ".join(map(str, order))
    click.echo(textwrap.fill(indices, 100, initial_indent="order   ", subsequent_indent=" " * 8))
    click.echo(f"energy  {energy:.10g} (a sort gives {model.energy(model.sorted_order()):.10g})")
    click.echo(f"time    {elapsed * 1e3:.3f} ms")


def _export(model: "Model", path: Path) -> None:
    from qgars_agent.solver.qubo import build_qubo

    qubo = build_qubo(model)
    try:
        with path.open("w") as file:
            qubo.write_json(file)
    except OSError as error:
        raise click.ClickException(f"cannot write {str(path)!r}: {error.strerror}") from None
