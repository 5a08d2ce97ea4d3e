"""The installed agent and sidecar on a real cgroup v2 kernel. One boot serves every test."""

import compileall
import json
import os
import subprocess

import pytest

from tests.support.guest import missing_tools, run_in_guest
from tests.support.guest_kernel import CHECKOUT
from tests.support.processes import qgars

pytestmark = pytest.mark.timeout(800)

SCRIPT = """set -e
export NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR={cache}
mount -t debugfs none /sys/kernel/debug
mkdir /data
mount /dev/vda /data
truncate -s 96M /data/small
truncate -s 600M /data/large
python -m tests.kernel.scenes
"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    if reason := missing_tools():
        pytest.skip(reason)
    share, disk = tmp_path_factory.mktemp("share"), tmp_path_factory.mktemp("disk") / "disk.img"
    subprocess.run(["/sbin/mkfs.ext4", "-q", "-F", disk, "64M"], check=True, capture_output=True)
    # Compiling under emulation would take minutes.
    cache = CHECKOUT / ".cache/numba-generic"
    portable = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(cache)}
    assert qgars("solver", "--compile-only", env=portable).returncode == 0
    compileall.compile_dir(CHECKOUT / "qgars_agent", quiet=1)
    result = run_in_guest(SCRIPT.format(cache=cache), share=share, timeout=700, disk=disk)
    assert result.returncode == 0, result.stdout
    report = json.loads((share / "report.json").read_text())
    print({key: value for key, value in report.items() if key not in ("before", "after")})
    return report


@pytest.mark.parametrize("scene", ["within a class", "guaranteed service", "guaranteed batch"])
def test_cpu_time_shifts_to_the_service(report, scene):
    assert report["with"][scene] > 1.1 * report["without"][scene]


def test_the_group_gives_up_what_its_job_gave_up_and_no_more(report):
    """The group of 8 holds a service and a Job of 4 each."""
    assert report["guaranteed service"]["group"] < 8
    assert report["within a class"]["group"] >= 4
    assert report["guaranteed batch"]["group"] == 8


def test_a_lowered_pod_never_shows_the_kubelet_a_weight_of_zero(report):
    assert report["within a class"]["weight"] >= 1


def test_the_idle_search_is_on_under_contention(report):
    assert "NO_SIS_UTIL" not in report["before"]["/sys/kernel/debug/sched/features"]
    assert report["within a class"]["search"]


def test_the_favoured_pod_keeps_its_page_cache(report):
    assert report["memory with"] > report["memory without"] + (32 << 20)
    assert report["oom kills"] == 0


def test_a_removed_cgroup_leaves_no_open_file(report):
    assert any("podweb/cpu.stat" in path for path in report["open files"])
    assert not any("podgold" in path for path in report["open files"])


def test_the_sidecar_ranked_and_nothing_failed(report):
    assert report["solves"] > report["fallbacks"]
    assert report["errors"] == 0, report["log"]


def test_sigterm_restores_every_file(report):
    assert (report["exit code"], report["after"]) == (0, report["before"])
