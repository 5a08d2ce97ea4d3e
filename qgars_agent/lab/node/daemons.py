"""The real sidecar and agent, as child processes."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

from prometheus_client.parser import text_string_to_metric_families

from qgars_agent.lab.node.interrupts import checkpoint
from qgars_agent.lab.node.processes import LabError
from qgars_agent.solver.client import SolverClient

OUR_QGARS = (sys.executable, "-P", "-m", "qgars_agent")

# The first start compiles the solver.
_START_SECONDS = 300


def family(pid: int) -> list[int]:
    """A process and its children. For the agent, those are the watchdog and the loop."""
    found = [pid]
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            if int(stat.read_bytes().rpartition(b")")[2].split()[1]) == pid:
                found.append(int(stat.parent.name))
    return found


def resident_bytes(pid: int) -> int:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


class Daemon:
    def __init__(self, process: subprocess.Popen[bytes], log: Path, address: str) -> None:
        self.pid = process.pid
        self.address = address
        self._process = process
        self._log = log

    def wait_until(self, ready: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not ready():
            if self._process.poll() is not None or time.monotonic() > deadline:
                raise LabError(f"{self._log.stem} did not start:\n{self._log.read_text()}")
            checkpoint()
            time.sleep(0.02)

    def cpu_seconds(self) -> float:
        """Through the processes' CPU clocks, which are finer than the ticks in /proc."""
        return sum(time.clock_gettime((~pid << 3) | 2) for pid in family(self.pid))

    def resident_bytes(self) -> int:
        """A page that two of its processes share counts twice."""
        return sum(map(resident_bytes, family(self.pid)))

    def get(self, path: str) -> str | None:
        try:
            with closing(HTTPConnection(self.address, timeout=30)) as connection:
                connection.request("GET", path)
                response = connection.getresponse()
                return response.read().decode() if response.status == 200 else None
        except OSError:
            return None

    def status(self) -> dict[str, Any]:
        return dict(json.loads(self.get("/status") or "{}"))

    def metrics(self) -> dict[str, float]:
        """Each metric summed over its labels; buckets and files apart, as `name:label`."""
        if (text := self.get("/metrics")) is None:
            raise LabError(f"the agent stopped answering:\n{self._log.read_text()}")
        totals: dict[str, float] = {}
        for family in text_string_to_metric_families(text):
            for name, labels, value, *_ in family.samples:
                label = labels.get("le") or labels.get("file")
                key = f"{name}:{label}" if label else name
                totals[key] = totals.get(key, 0) + value
        return totals


@contextmanager
def sidecar(qgars: Sequence[str], scratch: Path, *, preload: bool) -> Iterator[Daemon]:
    address = f"unix:{scratch}/solver.sock"
    arguments = [f"--listen={address}", *["--preload"] * preload]
    with _start(qgars, "solver", arguments, scratch, address) as daemon:
        with closing(SolverClient(address)) as client:
            daemon.wait_until(lambda: client.healthy(1.0))
        yield daemon


@contextmanager
def agent(
    qgars: Sequence[str], settings: Mapping[str, str], scratch: Path, port: int
) -> Iterator[Daemon]:
    """Does not wait for it to be ready, so that the pods can start meanwhile."""
    address = f"127.0.0.1:{port}"
    flags = {**settings, "metrics_address": address, "state_dir": str(scratch / "state")}
    arguments = [f"--{name.replace('_', '-')}={value}" for name, value in flags.items()]
    with _start(qgars, "agent", arguments, scratch, address) as daemon:
        yield daemon


@contextmanager
def _start(
    qgars: Sequence[str], command: str, arguments: Sequence[str], scratch: Path, address: str
) -> Iterator[Daemon]:
    log = scratch / f"{command}.log"
    # The caller's settings could point the agent at a real node.
    environment = {key: value for key, value in os.environ.items() if key[:6] != "QGARS_"}
    with log.open("wb") as output:
        process = subprocess.Popen(
            [*qgars, command, *arguments],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=environment,
            start_new_session=True,
        )
    try:
        yield Daemon(process, log, address)
    finally:
        process.kill()
        process.wait()
