"""A log stream that never blocks the loop.

A container's standard error is a pipe to the runtime, which copies it to the node's disk. When
that disk stalls the pipe fills up, and the next write to it blocks.
"""

import io
import os
import queue
import threading
from contextlib import suppress

_MOST_LINES = 1000
_CLOSING_WAIT_SECONDS = 5.0


class LogQueue(io.TextIOBase):
    """A thread writes the lines. Those that find `_MOST_LINES` waiting are dropped."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="log", daemon=True)
        self._thread.start()

    def write(self, text: str) -> int:
        if self._lines.qsize() < _MOST_LINES:
            self._lines.put(text)
        return len(text)

    def flush(self) -> None:
        """Does nothing, even after `close`, when a thread that is ending may still log."""

    def close(self) -> None:
        if not self.closed:
            self._lines.put(None)
            self._thread.join(_CLOSING_WAIT_SECONDS)
            super().close()

    def _run(self) -> None:
        while (line := self._lines.get()) is not None:
            data = line.encode(errors="backslashreplace")
            # Not through sys.stderr, whose lock a blocked thread would still hold at exit.
            with suppress(OSError):
                while data:
                    data = data[os.write(self._descriptor, data) :]
