"""What the loop and the watchdog tell each other."""

import os
import signal
from contextlib import suppress
from typing import NamedTuple

BEAT = b"."
"""An epoch is about to run, and another is due soon."""
FAREWELL = b"-"
"""The loop has restored everything, and is closing down."""
REFUSED = os.EX_CONFIG
"""The loop's exit status after an error that a restart would only repeat."""
STOP_SIGNALS = frozenset({signal.SIGTERM, signal.SIGINT, signal.SIGHUP})
STALLED, CRASHED = "stalled", "crashed"


class EarlierLoops(NamedTuple):
    """The watchdog has no port and no token, so each new loop reports on the earlier ones."""

    restarts: dict[str, int]
    """By cause."""
    last_failure: str | None


def send(pipe: int, message: bytes) -> None:
    """Never waits. The pipe fills only if the watchdog itself is frozen."""
    with suppress(BlockingIOError):
        os.write(pipe, message)
