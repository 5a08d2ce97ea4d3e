"""Child processes that never outlive a run."""

import json
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from qgars_agent.lab.node.bed import Bed
from qgars_agent.lab.node.interrupts import checkpoint


class LabError(Exception):
    pass


class Script:
    """One of this package's stand-alone scripts, spoken to in lines."""

    def __init__(self, process: subprocess.Popen[str]) -> None:
        assert process.stdin and process.stdout
        self._stdin, self._stdout = process.stdin, process.stdout

    def send(self, message: Any) -> None:
        print(json.dumps(message), file=self._stdin, flush=True)

    def receive(self) -> str:
        if not (line := self._stdout.readline()):
            raise LabError("a workload process ended early")
        return line

    def finish(self) -> None:
        self._stdin.close()


@contextmanager
def script(name: str, bed: Bed, group: str, pipes: Sequence[int] = ()) -> Iterator[Script]:
    checkpoint()
    process = subprocess.Popen(
        [sys.executable, "-I", "-S", str(Path(__file__).with_name(name))],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        pass_fds=pipes,
        start_new_session=True,
    )
    try:
        bed.join(group, process.pid)
        yield Script(process)
    finally:
        process.kill()
        with suppress(BrokenPipeError), process:
            pass
