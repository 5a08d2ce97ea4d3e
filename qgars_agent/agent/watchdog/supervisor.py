"""Start the loop, watch it, restore after it, and start it again."""

import os
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from qgars_agent.agent.watchdog.child import Child, Silence
from qgars_agent.agent.watchdog.heartbeat import (
    BEAT,
    CRASHED,
    REFUSED,
    STALLED,
    STOP_SIGNALS,
    EarlierLoops,
)
from qgars_agent.agent.watchdog.log import Log
from qgars_agent.cgroups.cgroupfs import raise_descriptor_limit
from qgars_agent.cgroups.journal import JournalError
from qgars_agent.cgroups.layout import LayoutError, require_cgroup_v2
from qgars_agent.cgroups.lock import AlreadyRunningError, node_lock
from qgars_agent.cgroups.restoration import Restoration, restore_node

StartLoop = Callable[[int, EarlierLoops], int]
"""Takes the pipe for the heartbeat, and returns the ID of a child process."""

_LOOK_SECONDS = 0.25
# A killed process runs no more code, so restoring need not wait long for its exit.
_DYING_SECONDS = 0.5
# The first restart is at once. While each loop dies young, the pauses double.
_FIRST_PAUSE, _LONGEST_PAUSE, _YOUNG_SECONDS = 1.0, 16.0, 60.0
# Walking the tree holds one descriptor for each level.
_SPARE_DESCRIPTORS = 16
_PIPE_BYTES = 1 << 16


class Watchdog:
    def __init__(
        self, root: Path, state_dir: Path, stuck_after: float, start: StartLoop, log: Log
    ) -> None:
        self._root = root
        self._state_dir = state_dir
        self._stuck_after = stuck_after
        self._start = start
        self._log = log
        self._earlier = EarlierLoops({STALLED: 0, CRASHED: 0}, None)
        self._spares: list[int] = []
        self._heard, self._told = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)

    def run(self) -> int:
        """Returns the agent's exit status."""
        # Blocked signals are looked for, which takes no handler and no descriptor.
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_BLOCK, {*STOP_SIGNALS, signal.SIGCHLD})
        try:
            require_cgroup_v2(self._root)
            with node_lock(self._root, self._state_dir):
                log_earlier_run(self._restore(), self._log)
                return self._supervise()
        except (AlreadyRunningError, JournalError, LayoutError, OSError) as error:
            self._log("error", "cannot run", cause=str(error))
            return 1

    def _supervise(self) -> int:
        pause = 0.0
        while True:
            started = time.monotonic()
            child = Child(self._start(self._told, self._earlier))
            stall = self._watch(child)
            status = child.exit_status()
            if status in (0, REFUSED):
                return int(status == REFUSED)
            child.send_signal(signal.SIGKILL)
            child.wait(_DYING_SECONDS)
            outcome = self._restore()
            if stall or status is not None:
                self._report(STALLED if stall else CRASHED, stall or _ending(status), outcome)
            if time.monotonic() - started >= _YOUNG_SECONDS:
                pause = 0.0
            if not self._wait_to_restart(child, pause):
                return int(bool(outcome.unrestored))
            pause = min(max(2 * pause, _FIRST_PAUSE), _LONGEST_PAUSE)

    def _watch(self, child: Child) -> str | None:
        """Until the loop ends, stalls, or is no longer wanted before it has begun."""
        self._messages()
        silence, looked_at, told_to_stop = Silence(self._stuck_after), time.monotonic(), False
        while not child.wait(_LOOK_SECONDS):
            seconds, looked_at = time.monotonic() - looked_at, time.monotonic()
            silence.note(seconds, self._messages(), child.activity())
            if stall := silence.stall():
                return stall
            if _stop_requested() and not told_to_stop:
                if not silence.last_message:
                    break
                if silence.last_message == BEAT:
                    child.send_signal(signal.SIGTERM)
                told_to_stop = True
        return None

    def _messages(self) -> bytes:
        with suppress(BlockingIOError):
            return os.read(self._heard, _PIPE_BYTES)
        return b""

    def _restore(self) -> Restoration:
        """With descriptors that were set aside while there were some."""
        raise_descriptor_limit()
        while self._spares:
            os.close(self._spares.pop())
        outcome = restore_node(self._root, self._state_dir)
        with suppress(OSError):
            while len(self._spares) < _SPARE_DESCRIPTORS:
                self._spares.append(os.open(self._root, os.O_RDONLY))
        return outcome

    def _report(self, cause: str, what: str, outcome: Restoration) -> None:
        restarts, message = self._earlier.restarts, f"the loop {what}"
        self._earlier = EarlierLoops(restarts | {cause: restarts[cause] + 1}, message)
        self._log(
            "error",
            "the watchdog took over",
            cause=message,
            restored=len(outcome.restored),
            unrestored=outcome.unrestored,
        )

    def _wait_to_restart(self, child: Child, pause: float) -> bool:
        """False if the agent is to stop. The old loop holds the port until it has gone."""
        deadline = time.monotonic() + pause
        while not _stop_requested():
            if child.exit_status() is not None and time.monotonic() >= deadline:
                return True
            time.sleep(_LOOK_SECONDS)
        return False


def log_earlier_run(outcome: Restoration, log: Log) -> None:
    if outcome.restored or outcome.condition == "corrupt":
        values = len(outcome.restored)
        log("warning", "undid an earlier run", values=values, journal=outcome.condition)


def _stop_requested() -> bool:
    return not STOP_SIGNALS.isdisjoint(signal.sigpending())


def _ending(status: int | None) -> str:
    if status is not None and status < 0:
        return f"was ended by signal {-status}"
    return f"exited with status {status}"
