"""The floor and memory protection on a real kernel with 8 CPUs. `LARGE_GUEST=1` runs it.

The guest's clock counts instructions, and CPU time is what its kernel accounts. So neither the
host's speed nor its number of cores changes a result, only how long it takes.
"""

import compileall
import functools
import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.kernel.large_node import CPUS
from tests.support.guest import missing_tools, run_in_guest
from tests.support.guest_kernel import CHECKOUT

TIMEOUT = 3000
pytestmark = [
    pytest.mark.timeout(TIMEOUT + 100),
    pytest.mark.skipif(not os.environ.get("LARGE_GUEST"), reason="slow: set LARGE_GUEST=1"),
]

SCRIPT = "mkdir /data && mount /dev/vda /data && python -m tests.kernel.large_node {scenes}"
WINDOW = 10


def boot(folder, script, psi):
    disk = folder / "disk.img"
    subprocess.run(["/sbin/mkfs.ext4", "-q", "-F", disk, "64M"], check=True, capture_output=True)
    source = Path(__file__).with_name("spin.c")
    subprocess.run(["gcc", "-O1", "-o", folder / "spin", source], check=True)
    compileall.compile_dir(CHECKOUT / "qgars_agent", quiet=1)
    options = {"cpus": CPUS, "disk": disk, "count_instructions": True, "boot": f"psi={psi}"}
    result = run_in_guest(script, share=folder, timeout=TIMEOUT, **options)
    assert result.returncode == 0, result.stdout
    report = json.loads((folder / "report.json").read_text())
    assert (report["cpus"], report["pressure"]) == (CPUS, bool(psi))
    return report


@pytest.fixture(scope="module")
def play(tmp_path_factory):
    if reason := missing_tools():
        pytest.skip(reason)
    if not shutil.which("gcc"):
        pytest.skip("the guest's workload needs gcc")

    @functools.cache
    def report(scenes, psi):
        return boot(tmp_path_factory.mktemp("share"), SCRIPT.format(scenes=scenes), psi)

    return report


def cores_in_each_window(samples):
    at, used, _ = np.array(samples).T
    starts = at[at + WINDOW <= at[-1]]
    return (np.interp(starts + WINDOW, at, used) - used[: len(starts)]) / WINDOW


@pytest.mark.parametrize("job", ["one-thread", "four-cpus"])
@pytest.mark.parametrize("psi", [1, 0], ids="psi={}".format)
def test_a_lowered_job_keeps_its_request(play, psi, job):
    scene = play("one-thread four-cpus", psi)[job]
    without, managed = (cores_in_each_window(scene[s]["samples"]) for s in ("without", "with"))
    promised = min(scene["with"]["request"], without.mean())
    lowered = np.mean([weight < 0.5 for _, _, weight in scene["with"]["samples"]])
    print(
        f"{without.mean():.3f} cores at the kubelet's weights; {managed.min():.3f} in the worst "
        f"10 s with the agent, {managed.min() / promised:.1%} of the promise; "
        f"below half its weight for {lowered:.0%} of the time"
    )
    assert lowered > 0.02
    assert managed.min() >= 0.9 * promised


def test_a_cache_keeps_more_of_its_pages_and_no_service_keeps_fewer(play):
    scene = play("memory", 1)["memory"]
    print(scene)
    without, managed = scene["without"]["kept"], scene["with"]["kept"]
    assert managed["cache"] > without["cache"] + 32
    # Two runs without the agent differ by up to 1%.
    assert all(managed[name] >= 0.98 * without[name] for name in without)
    assert (scene["with"]["low"]["job"], scene["with"]["oom kills"]) == (0, 0)
