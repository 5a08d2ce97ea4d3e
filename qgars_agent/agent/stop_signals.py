"""A request to stop, held until the loop is between two epochs."""

import os
import select
import signal

from qgars_agent.agent.watchdog.heartbeat import STOP_SIGNALS


class StopSignals:
    """Takes over the signals for the rest of the process's life.

    Blocking them is not enough: a mask covers one thread, and NumPy starts others on import.
    Python writes to the pipe whichever thread the signal lands on.
    """

    def __init__(self) -> None:
        reader, writer = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        self._received = select.poll()
        self._received.register(reader, select.POLLIN)
        signal.set_wakeup_fd(writer)
        for number in STOP_SIGNALS:
            signal.signal(number, lambda *_: None)
        # A mask is inherited from whatever started the process.
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)

    def wait(self, seconds: float) -> bool:
        """Sleeps for that long, unless a stop has come or comes meanwhile. True if one has."""
        return bool(self._received.poll(seconds * 1000))
