"""The loop's process as the watchdog sees it, and when it counts as stalled.

A loop that waits for a CPU is slow and not stuck. A restart would cost it a second of CPU, which
is just what it lacks. So silence counts only while the loop sleeps, is frozen, or burns CPU.
"""

import os
import signal
import time
from contextlib import suppress
from typing import NamedTuple

from qgars_agent.agent.watchdog.heartbeat import BEAT

STALL_SECONDS = 2.0
# The chart's startup probe waits as long.
_STARTING_SECONDS = 300.0
_CLOSING_SECONDS = 20.0
# After a longer gap the watchdog was frozen too, and the loop deserves time to wake up.
_LONGEST_LOOK_SECONDS = 1.0
_CLOCK_TICKS = os.sysconf("SC_CLK_TCK")


class Activity(NamedTuple):
    state: bytes
    """Of the main thread: R if it runs or waits for a CPU, T if it is stopped."""
    cpu_seconds: float


class Silence:
    """The time since the loop's last message."""

    def __init__(self, stuck_after: float) -> None:
        self._stuck_after = max(stuck_after, STALL_SECONDS)
        self._seconds = self._unexcused = self._cpu_seconds = 0.0
        self.last_message = b""

    def note(self, seconds: float, messages: bytes, activity: Activity) -> None:
        seconds = min(seconds, _LONGEST_LOOK_SECONDS)
        used, self._cpu_seconds = activity.cpu_seconds - self._cpu_seconds, activity.cpu_seconds
        if messages:
            self.last_message, self._seconds, self._unexcused = messages[-1:], 0.0, 0.0
            return
        self._seconds += seconds
        if self.last_message == BEAT:
            self._unexcused += min(max(used, 0), seconds) if activity.state == b"R" else seconds
        elif activity.state == b"T":
            # Starting and closing take a while, with nothing lowered. Only a freeze is sure.
            self._unexcused += seconds

    def stall(self) -> str | None:
        """What is wrong with the loop, if anything."""
        if self.last_message == BEAT:
            longest, what = self._stuck_after, "ran no epoch for"
        elif self.last_message:
            longest, what = _CLOSING_SECONDS, "did not exit within"
        else:
            longest, what = _STARTING_SECONDS, "did not start within"
        if self._unexcused >= STALL_SECONDS or self._seconds >= longest:
            return f"{what} {self._seconds:.1f} s"
        return None


class Child:
    def __init__(self, pid: int) -> None:
        self._pid = pid
        self._status: int | None = None
        self._stat: int | None = None
        with suppress(OSError):
            self._stat = os.open(f"/proc/{pid}/stat", os.O_RDONLY)

    def exit_status(self) -> int | None:
        """None while it lives, and negative for a signal."""
        if self._status is None and (ended := os.waitpid(self._pid, os.WNOHANG))[0]:
            self._status = os.waitstatus_to_exitcode(ended[1])
            if self._stat is not None:
                os.close(self._stat)
                self._stat = None
        return self._status

    def wait(self, seconds: float) -> bool:
        """Whether it has ended within that time. SIGCHLD must be blocked."""
        deadline = time.monotonic() + seconds
        while self.exit_status() is None:
            if (left := deadline - time.monotonic()) <= 0:
                return False
            signal.sigtimedwait({signal.SIGCHLD}, left)
        return True

    def send_signal(self, number: int) -> None:
        if self._status is None:
            os.kill(self._pid, number)

    def activity(self) -> Activity:
        """From `42 (python) R 1 …`, where fields 14 and 15 are CPU time. Asleep, if unknown."""
        with suppress(OSError, ValueError, IndexError):
            if self._stat is not None:
                fields = os.pread(self._stat, 1024, 0).rpartition(b")")[2].split()
                return Activity(fields[0], (int(fields[11]) + int(fields[12])) / _CLOCK_TICKS)
        return Activity(b"S", 0.0)
