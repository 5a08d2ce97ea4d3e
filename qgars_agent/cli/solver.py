"""`qgars solver`."""

import os
import signal
import sys
import time
from typing import TYPE_CHECKING

import click

from qgars_agent.solver.address import Address, parse_address

if TYPE_CHECKING:
    from qgars_agent.solver.search import Solve

_CHECK_TIMEOUT_SECONDS = 5.0
_STOP_SIGNALS = {signal.SIGTERM, signal.SIGINT}


@click.command("solver")
@click.option("--listen", type=parse_address, metavar="ADDR", help="unix:PATH or HOST:PORT.")
@click.option(
    "--check",
    type=parse_address,
    metavar="ADDR",
    help="Ask a running solver for its health; exit with 0 if it is serving.",
)
@click.option("--compile-only", is_flag=True, help="Fill the cache of compiled code and exit.")
def command(listen: Address | None, check: Address | None, compile_only: bool) -> None:
    """Serve rankings to the agent over gRPC."""
    if [listen is not None, check is not None, compile_only].count(True) != 1:
        raise click.UsageError("Give one of --listen, --check and --compile-only.")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if listen:
        _serve(listen)
    elif check:
        _check(check)
    else:
        _, cache_failure = _load_annealer()
        if cache_failure:
            raise click.ClickException(f"the compiled code was not cached: {cache_failure}")


def _check(address: Address) -> None:
    from qgars_agent.solver.client import SolverClient

    client = SolverClient(address.text)
    serving = client.healthy(_CHECK_TIMEOUT_SECONDS)
    client.close()
    if not serving:
        raise click.ClickException(f"no solver is serving on {address.text!r}")


def _load_annealer() -> tuple["Solve", str | None]:
    # numba imports SciPy wherever it finds it, and the kernels have no use for it.
    sys.modules.setdefault("scipy", None)  # type: ignore[arg-type]
    from qgars_agent.solver.kernel.jit import cache_failures
    from qgars_agent.solver.sqa import solve

    return solve, next(iter(cache_failures), None)


def _serve(address: Address) -> None:
    started = time.monotonic()
    # Blocked before any thread starts, so that only sigwait below receives them.
    signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
    import threading

    import structlog

    from qgars_agent.solver.server import ListenError, SolverServer

    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper("iso"),
            structlog.processors.format_exc_info,
            structlog.processors.JSONRenderer(),
        ],
        logger_factory=structlog.PrintLoggerFactory(sys.stderr),
    )
    log = structlog.get_logger()
    try:
        server = SolverServer(address)
    except ListenError as error:
        raise click.ClickException(str(error)) from None
    failed = threading.Event()

    def load() -> None:
        try:
            solve, cache_failure = _load_annealer()
        except Exception:
            log.exception("solver failed to load")
            failed.set()
            os.kill(os.getpid(), signal.SIGTERM)
            return
        if cache_failure:
            log.warning("compiled code not cached", cause=cache_failure)
        server.serve(solve)
        seconds = round(time.monotonic() - started, 2)
        log.info("solver serving", address=address.text, start_seconds=seconds)

    threading.Thread(target=load, daemon=True).start()
    signal.sigwait(_STOP_SIGNALS)
    server.stop()
    log.info("solver stopped")
    # A normal exit would wait for a compile or a solve that nobody needs any more.
    os._exit(int(failed.is_set()))
