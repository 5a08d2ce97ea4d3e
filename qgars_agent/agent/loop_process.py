"""The loop's process. Only the watchdog starts it."""

import ctypes
import json
import os
import signal
import sys

from qgars_agent.agent.watchdog.heartbeat import EarlierLoops

_PR_SET_PDEATHSIG = 1


def die_with(watchdog: int) -> None:
    """SIGKILL, because no other signal ends a frozen process."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != watchdog:
        sys.exit(1)


def _main(watchdog: str, settings_file: str, pipe: str, earlier: str) -> int:
    die_with(int(watchdog))
    # structlog would load it for a console that the loop never has, at a cost of megabytes.
    sys.modules["rich"] = None  # type: ignore[assignment]
    # Only now, since these imports take a second.
    from qgars_agent.agent.daemon import run_daemon
    from qgars_agent.agent.handover import Handover

    return run_daemon(Handover(int(settings_file)), int(pipe), EarlierLoops(*json.loads(earlier)))


if __name__ == "__main__":
    sys.exit(_main(*sys.argv[1:]))
