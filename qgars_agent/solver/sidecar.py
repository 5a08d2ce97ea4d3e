"""The life of the solver's process."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, NoReturn

import structlog

from qgars_agent.solver.address import Address

if TYPE_CHECKING:
    # It imports numpy, which must wait until the signals are blocked.
    from qgars_agent.solver.search import Solve

_STOP_SIGNALS = {signal.SIGTERM, signal.SIGINT}

log = structlog.get_logger()


def run_sidecar(address: Address, load: Callable[[], "Solve"]) -> NoReturn:
    """Listen, load the solver meanwhile, and serve until told to stop."""
    started = time.monotonic()
    # Blocked before numpy and gRPC start their threads, so that only sigwait receives them.
    signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
    from qgars_agent.solver.server import ListenError, SolverServer

    try:
        server = SolverServer(address)
    except ListenError as error:
        log.error("solver cannot listen", address=address.text, cause=str(error))
        sys.exit(1)
    failed = threading.Event()

    def start_serving() -> None:
        try:
            server.serve(load())
        except Exception as error:
            log.error("solver cannot load", cause=str(error) or repr(error))
            failed.set()
            os.kill(os.getpid(), signal.SIGTERM)
        else:
            seconds = round(time.monotonic() - started, 2)
            log.info("solver serving", address=address.text, start_seconds=seconds)

    threading.Thread(target=start_serving, daemon=True).start()
    signal.sigwait(_STOP_SIGNALS)
    server.stop()
    log.info("solver stopped")
    # A normal exit would wait for a solve that nobody needs any more.
    os._exit(int(failed.is_set()))
