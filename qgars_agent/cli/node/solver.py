"""`qgars solver`."""

import json
import os
import sys
import time
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import click

from qgars_agent.solver.address import Address, parse_address

if TYPE_CHECKING:
    from qgars_agent.solver.search import Solve

_CHECK_TIMEOUT_SECONDS = 5.0


@click.command("solver")
@click.option("--listen", type=parse_address, metavar="ADDR", help="unix:PATH or HOST:PORT.")
@click.option(
    "--preload",
    is_flag=True,
    help="Load the annealer at start. Otherwise it loads when a model first needs it.",
)
@click.option(
    "--sampler",
    metavar="MODULE:CLASS",
    help="Serve this dimod sampler in place of the built-in annealer.",
)
@click.option(
    "--sampler-option",
    "sampler_options",
    multiple=True,
    metavar="KEY=VALUE",
    help="An argument of the sampler's sample(), as JSON or plain text. May be repeated.",
)
@click.option(
    "--check",
    type=parse_address,
    metavar="ADDR",
    help="Ask a running solver for its health; exit with 0 if it is serving.",
)
@click.option("--compile-only", is_flag=True, help="Fill the cache of compiled code and exit.")
def command(
    listen: Address | None,
    preload: bool,
    sampler: str | None,
    sampler_options: tuple[str, ...],
    check: Address | None,
    compile_only: bool,
) -> None:
    """Serve rankings to the agent over gRPC."""
    if [listen is not None, check is not None, compile_only].count(True) != 1:
        raise click.UsageError("Give one of --listen, --check and --compile-only.")
    if sampler is not None and listen is None:
        raise click.UsageError("--sampler needs --listen.")
    if preload and listen is None:
        raise click.UsageError("--preload needs --listen.")
    if sampler_options and sampler is None:
        raise click.UsageError("--sampler-option needs --sampler.")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if listen:
        if sampler is None:
            # structlog imports rich wherever it finds it, for 6 MiB. Only a sampler may need it.
            sys.modules.setdefault("rich", None)  # type: ignore[arg-type]
        from qgars_agent.solver.sidecar import run_sidecar
        from qgars_agent.telemetry.logs import configure_logging

        configure_logging("info")
        options = _parse_options(sampler_options)
        if sampler is not None:
            run_sidecar(listen, lambda: _sampler(sampler, options))
        run_sidecar(listen, _annealer if preload else _annealer_on_demand)
    elif check:
        _check(check)
    elif cache_failure := _compile():
        raise click.ClickException(f"the compiled code was not cached: {cache_failure}")


def _check(address: Address) -> None:
    from qgars_agent.solver.client import SolverClient

    client = SolverClient(address.text)
    serving = client.healthy(_CHECK_TIMEOUT_SECONDS)
    client.close()
    if not serving:
        raise click.ClickException(f"no solver is serving on {address.text!r}")


def _compile() -> str | None:
    # numba imports SciPy wherever it finds it, and the kernels have no use for it.
    sys.modules.setdefault("scipy", None)  # type: ignore[arg-type]
    from qgars_agent.solver.kernel.jit import cache_failures
    from qgars_agent.solver.sqa import warm_up

    warm_up()
    return next(iter(cache_failures), None)


def _annealer() -> "Solve":
    import structlog

    log, started = structlog.get_logger(), time.monotonic()
    if cache_failure := _compile():
        log.warning("compiled code not cached", cause=cache_failure)
    from qgars_agent.solver.sqa import solve

    log.info("annealer loaded", load_seconds=round(time.monotonic() - started, 2))
    return solve


def _annealer_on_demand() -> "Solve":
    from qgars_agent.solver.on_demand import OnDemandSolver

    return OnDemandSolver(_annealer)


def _sampler(name: str, options: dict[str, Any]) -> "Solve":
    from qgars_agent.solver.sampler import SamplerSolver

    return SamplerSolver(name, options)


def _parse_options(pairs: Iterable[str]) -> dict[str, Any]:
    options = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not equals:
            raise click.BadParameter(f"{pair!r} is not KEY=VALUE", param_hint="--sampler-option")
        try:
            options[key] = json.loads(value)
        except ValueError:
            options[key] = value
    return options
