"""Child processes that never outlive a run."""

import json
import os
import select
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from qgars_agent.lab.node.bed import Bed
from qgars_agent.lab.node.interrupts import checkpoint

SCRIPTS = Path(__file__).with_name("scripts")

# Starts a program once the shell is in its cgroup. Its input closes even if we are killed, and
# then it ends its own process group.
_SUPERVISOR = 'read go || exit; "$@" </dev/null >&2 & read stop; kill -KILL 0'


class LabError(Exception):
    pass


def script_command(name: str) -> list[str]:
    return [sys.executable, "-I", "-S", str(SCRIPTS / name)]


class Script:
    """One of this package's stand-alone scripts, spoken to in lines."""

    def __init__(self, process: subprocess.Popen[str]) -> None:
        assert process.stdin and process.stdout
        self.process = process
        self._stdin, self._stdout = process.stdin, process.stdout

    def send(self, message: Any) -> None:
        print(json.dumps(message), file=self._stdin, flush=True)

    def receive(self) -> str:
        if not (line := self._stdout.readline()):
            raise LabError("a workload process ended early")
        return line

    def finish(self) -> None:
        self._stdin.close()

    def require_alive(self, name: str) -> None:
        if self.process.poll() is not None:
            raise LabError(f"{name} ended early")


class Processes:
    """Each leads a process group of its own, so that its children end with it."""

    def __init__(self, bed: Bed) -> None:
        self._bed = bed
        self._started: list[subprocess.Popen[str]] = []

    def script(self, name: str, group: str | None) -> Script:
        return self._start(script_command(name), group)

    def program(self, command: Sequence[str], group: str, log: Path) -> None:
        with log.open("a") as output:
            self._start(["sh", "-c", _SUPERVISOR, "sh", *command], group, stderr=output).send("go")

    def timed(self, command: Sequence[str], group: str, timeout: float) -> float:
        """How long a command takes in `group`. It is killed at the timeout, as a probe is."""
        shell = self._start(["sh", "-c", 'echo ready; read go && exec "$@"', "sh", *command], None)
        shell.receive()
        self._bed.join(group, shell.process.pid)
        ended = os.pidfd_open(shell.process.pid)
        began = time.monotonic()
        shell.send("go")
        in_time = select.select([ended], [], [], timeout)[0]
        took = time.monotonic() - began
        os.close(ended)
        if not in_time:
            os.killpg(shell.process.pid, signal.SIGKILL)
            return timeout
        shell.process.communicate()
        if shell.process.returncode:
            raise LabError(f"{command[0]} failed with status {shell.process.returncode}")
        return min(took, timeout)

    def close(self) -> None:
        # All are killed first: one in an idle group gets no CPU to exit while the others run.
        for process in self._started:
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
        for process in self._started:
            with suppress(BrokenPipeError), process:
                pass

    def _start(self, command: list[str], group: str | None, **options: Any) -> Script:
        checkpoint()
        process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
            **options,
        )
        self._started.append(process)
        if group is not None:
            self._bed.join(group, process.pid)
        return Script(process)


@contextmanager
def reserved_port() -> Iterator[int]:
    """A loopback port that the kernel gives to nobody else, and that our server can still bind."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]
