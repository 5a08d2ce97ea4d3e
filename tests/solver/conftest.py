import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from qgars_agent.solver.client import SolverClient

QGARS = [sys.executable, "-m", "qgars_agent"]


class Sidecar:
    def __init__(self, address, *flags, env=None, prefix=()):
        self.address = address
        self.process = subprocess.Popen(
            [*prefix, *QGARS, "solver", "--listen", address, *flags],
            stderr=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env={**os.environ, **(env or {})},
        )
        self.client = SolverClient(address)

    def ready(self):
        give_up = time.monotonic() + 240
        while not self.client.healthy(5):
            assert self.process.poll() is None, self.process.stderr.read()
            assert time.monotonic() < give_up
            time.sleep(0.05)
        return self

    def has_kernels(self):
        return "llvmlite" in Path(f"/proc/{self.process.pid}/maps").read_text()

    def finish(self, terminate=True):
        """Return standard output and the log."""
        if terminate:
            self.process.terminate()
        return self.process.communicate(timeout=120)


@contextmanager
def _running(*args, **kwargs):
    sidecar = Sidecar(*args, **kwargs)
    try:
        yield sidecar
    finally:
        sidecar.client.close()
        sidecar.process.kill()
        sidecar.process.communicate()


@pytest.fixture
def socket_path():
    """pytest's own folders can be too long for a socket."""
    with TemporaryDirectory() as folder:
        yield Path(folder, "solver.sock")


@pytest.fixture
def start_sidecar():
    with ExitStack() as stack:
        yield lambda *args, **kwargs: stack.enter_context(_running(*args, **kwargs))


@pytest.fixture(scope="session")
def sidecar():
    with (
        TemporaryDirectory() as folder,
        _running(f"unix:{folder}/a %41?.sock", "--preload") as running,
    ):
        yield running.ready()


@pytest.fixture
def qaplib(pytestconfig):
    folder = pytestconfig.rootpath.parent / "shared/data/qaplib"
    if not folder.is_dir():
        pytest.skip("the QAPLIB instances are not in ../shared/data/qaplib")
    return folder
