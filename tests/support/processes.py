"""The installed `qgars` command, as child processes on loopback."""

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from qgars_agent.agent import launch
from qgars_agent.agent.handover import Handover
from qgars_agent.agent.watchdog.heartbeat import EarlierLoops
from qgars_agent.cli import main
from qgars_agent.lab.node.daemons import family
from qgars_agent.policy.evidence import contention
from qgars_agent.solver.client import SolverClient

QGARS = str(Path(sys.executable).with_name("qgars"))


def qgars(*arguments, timeout=120, **options):
    command = [QGARS, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)


def run_hasty_qgars(arguments):
    """In this process, for one that was forked. The agent acts on the first epoch of contention.

    It is the loop alone, so killing it is like killing the whole container.
    """

    def run_loop(settings, sources):
        from qgars_agent.agent.daemon import run_daemon

        _, pipe = os.pipe2(os.O_NONBLOCK)
        sys.exit(run_daemon(Handover.holding(settings, sources), pipe, EarlierLoops({}, None)))

    launch.become_watchdog = run_loop
    assert contention._ONSET_SECONDS
    contention._ONSET_SECONDS = 1e-3
    main(arguments)


def has_ended(pid):
    with suppress(FileNotFoundError, ProcessLookupError):
        return b") Z " in Path(f"/proc/{pid}/stat").read_bytes()
    return True


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


class Daemon:
    def __init__(self, process, log, address):
        self.process, self._log, self.address = process, log, address

    @property
    def loop_pid(self):
        """`process` is the agent's watchdog."""
        return family(self.process.pid)[1]

    @property
    def log(self):
        return Path(self._log.name).read_text()

    def get(self, path):
        """(status, text), or (None, "") while nothing listens."""
        assert self.process.poll() is None, self.log
        try:
            with closing(HTTPConnection(self.address, timeout=60)) as connection:
                connection.request("GET", path)
                response = connection.getresponse()
                return response.status, response.read().decode()
        except ConnectionError:
            return None, ""

    def wait_until(self, condition, timeout):
        """Polls gently, since polling takes CPU from a process that is starting."""
        deadline = time.monotonic() + timeout
        while not condition():
            assert self.process.poll() is None, self.log
            assert time.monotonic() < deadline, self.log
            time.sleep(timeout / 600)

    def status(self):
        return json.loads(self.get("/status")[1])

    def metric(self, name, **labels):
        """Summed over the labels that are not given."""
        return sum(
            sample.value
            for family in text_string_to_metric_families(self.get("/metrics")[1])
            for sample in family.samples
            if sample.name == f"qgars_{name}" and labels.items() <= sample.labels.items()
        )

    def stop(self):
        self.process.terminate()
        return self.process.wait(120)


@contextmanager
def _running(arguments, address):
    with tempfile.NamedTemporaryFile() as log:
        process = subprocess.Popen([QGARS, *arguments], stdout=log, stderr=log)
        try:
            yield Daemon(process, log, address)
        finally:
            children = family(process.pid)[1:] if process.poll() is None else []
            process.kill()
            process.wait()
            while not all(map(has_ended, children)):
                time.sleep(0.01)


@contextmanager
def running_solver(address, timeout=240, flags=()):
    with _running(["solver", "--listen", address, *flags], address) as solver:
        with closing(SolverClient(address)) as client:
            solver.wait_until(lambda: client.healthy(5), timeout)
        yield solver


@contextmanager
def running_agent(root, kubelet_url, state_dir, solver=None, *, ready=True, timeout=60, **settings):
    """Without `solver`, its socket is one that nobody listens on."""
    address = free_address()
    flags = {
        "cgroup_root": root,
        "kubelet_url": kubelet_url,
        "solver": solver or f"unix:{root}/absent.sock",
        "state_dir": state_dir,
        "metrics_address": address,
    } | settings
    arguments = [f"--{name.replace('_', '-')}={value}" for name, value in flags.items()]
    with _running(["agent", *arguments], address) as agent:
        agent.wait_until(lambda: agent.get("/readyz" if ready else "/healthz")[0] == 200, timeout)
        yield agent
