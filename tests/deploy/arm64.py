"""`make test-arm64`: the agent and the solver on Debian's arm64 Python, with the image's wheels.

QEMU is called by name, so the host needs no binfmt. `make test` leaves this file out, because
compiling the annealer under emulation takes minutes.
"""

import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from qgars_agent.solver.client import SolverClient
from tests.deploy.tools import CHECKOUT, VERSION
from tests.e2e.guest.cache import built
from tests.support import processes
from tests.support.kubelet import FakeKubelet
from tests.support.plain_node import PlainNode
from tests.support.processes import free_address, running_agent, running_solver

PATIENCE = 1800
pytestmark = pytest.mark.timeout(2 * PATIENCE)

REQUIREMENTS = CHECKOUT / "deploy/requirements.txt"
TRIM = CHECKOUT / "deploy/trim.py"
GLIBC_MINORS = range(17, 37)  # Those whose wheels run on Debian 12.
# The agent starts its children by `sys.executable`, so `-0` makes that this script.
PYTHON = """#!/bin/sh
export PYTHONHOME={root}/usr PYTHONPATH={root}/site:{checkout} PYTHONPYCACHEPREFIX={root}/bytecode
export NUMBA_CACHE_DIR={root}/numba-cache NUMBA_CPU_NAME=generic OPENBLAS_NUM_THREADS=1
exec qemu-aarch64 -cpu neoverse-n1 -L {root} -0 "$0" {root}/usr/bin/python3 "$@"
"""


def unpack(root):
    debian = ["--variant=extract", "--architectures=arm64", "--include=python3,libstdc++6"]
    subprocess.run(["mmdebstrap", "--quiet", *debian, "bookworm", root], check=True)
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-compile", "--no-deps"]
    install += ["--target", root / "site", "--python-version=3.11", "--only-binary=:all:"]
    tags = ["2014", *(f"_2_{minor}" for minor in GLIBC_MINORS)]
    platforms = [f"--platform=manylinux{tag}_aarch64" for tag in tags]
    subprocess.run([*install, *platforms, "--require-hashes", "-r", REQUIREMENTS], check=True)
    subprocess.run([sys.executable, TRIM, root / "site"], check=True)
    # The code comes from the checkout, but its version is read from an installed package.
    metadata = root / f"site/qgars_agent-{VERSION}.dist-info/METADATA"
    metadata.parent.mkdir()
    metadata.write_text(f"Metadata-Version: 2.1\nName: qgars-agent\nVersion: {VERSION}\n")


@pytest.fixture
def use_arm64(tmp_path, monkeypatch):
    """A function after which each `qgars` that the test starts is an arm64 process."""
    if not all(map(shutil.which, ("mmdebstrap", "qemu-aarch64"))):
        pytest.fail("run `apt-get install --no-install-recommends mmdebstrap qemu-user`")
    root = built("arm64", [REQUIREMENTS.read_bytes(), TRIM.read_bytes(), VERSION], unpack)
    python, qgars = tmp_path / "python3", tmp_path / "qgars"
    python.write_text(PYTHON.format(root=root, checkout=CHECKOUT))
    qgars.write_text(f'#!/bin/sh\nexec {python} -m qgars_agent "$@"\n')
    python.chmod(0o755)
    qgars.chmod(0o755)
    return lambda: monkeypatch.setattr(processes, "QGARS", str(qgars))


def is_arm64(pid):
    return "aarch64-linux-gnu.so" in Path(f"/proc/{pid}/maps").read_text()


def test_the_agent_lowers_a_job_by_the_solvers_rank_and_restores_it(use_arm64, tmp_path):
    node = PlainNode(tmp_path / "cgroup")
    node.add("web", use=0.15, wait=0.2, role="service")
    job = node.add("job", use=1.7, wait=0.3, role="batch")
    kubelets = job.read("cpu.weight"), job.read("cpu.idle")
    use_arm64()

    with (
        FakeKubelet(node.pod_list()) as kubelet,
        node.running(),
        running_solver(free_address(), PATIENCE) as solver,
        running_agent(
            *(node.root, kubelet.url, tmp_path / "state", solver.address),
            **{"timeout": 600, "epoch": 0.5, "solver_deadline": 0.25, "stuck_after": 600},
        ) as agent,
    ):

        def answers():
            return agent.metric("solve_seconds_count") - agent.metric("solver_fallbacks_total")

        agent.wait_until(lambda: job.read("cpu.idle") == 1, 600)
        agent.wait_until(lambda: answers() >= 2, 600)

        assert is_arm64(agent.loop_pid) and is_arm64(solver.process.pid)
        assert agent.stop() == 0
    assert (job.read("cpu.weight"), job.read("cpu.idle")) == kubelets


def test_the_annealer_ranks_as_it_does_on_this_machine(use_arm64):
    rng = np.random.default_rng(0)
    windows = [np.sort(rng.uniform(0.001, 0.1, size))[::-1] for size in range(4, 17)]

    def ranks():
        with (
            running_solver(free_address(), PATIENCE, ["--preload"]) as solver,
            closing(SolverClient(solver.address)) as client,
        ):
            options = {"beta": 0.5, "seed": 0, "warm_start": None, "timeout": 120}
            orders = [list(client.rank(window, **options)) for window in windows]
            return orders, is_arm64(solver.process.pid)

    native, _ = ranks()
    use_arm64()

    assert ranks() == (native, True)
    assert any(order != sorted(order) for order in native)
