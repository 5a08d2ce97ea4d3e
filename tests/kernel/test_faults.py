"""Seeded faults on a real kernel. `FAULTS=1000` makes it the full run.

The guest's clock counts instructions, so its times do not depend on the host.
"""

import compileall
import json
import os

import pytest

from tests.support.guest import missing_tools, run_in_guest
from tests.support.guest_kernel import CHECKOUT

FAULTS = int(os.environ.get("FAULTS", 16))
SEED = int(os.environ.get("FAULT_SEED", 1))
SECONDS = 600 + 10 * FAULTS

pytestmark = pytest.mark.timeout(SECONDS + 100)

SCRIPT = f"""set -e
mount -t debugfs none /sys/kernel/debug
mkdir /run/state
mount -t tmpfs -o size=256k none /run/state
OPENBLAS_NUM_THREADS=1 python -m tests.kernel.soak {FAULTS} {SEED}
"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    if reason := missing_tools():
        pytest.skip(reason)
    for package in ("qgars_agent", "tests/kernel", "tests/support"):
        compileall.compile_dir(CHECKOUT / package, quiet=1)
    share = tmp_path_factory.mktemp("share")
    result = run_in_guest(SCRIPT, share=share, timeout=SECONDS, count_instructions=True)
    assert result.returncode == 0, result.stdout[-6000:]
    report = json.loads((share / "report.json").read_text())
    print({key: value for key, value in report.items() if key != "log"})
    return report


def test_the_kubelets_values_stand_within_four_seconds(report):
    """The guest itself fails if any value stays."""
    assert len(report["slowest"]) == 4
    assert max(report["slowest"].values()) <= 4
    assert report["exit code"] == 0


def test_each_loop_that_froze_or_died_is_logged(report):
    causes = [json.loads(line).get("cause", "") for line in report["log"].splitlines()]
    faults = report["faults"]
    assert sum("signal 9" in cause for cause in causes) == faults["loop killed"]
    assert sum("no epoch" in cause for cause in causes) >= faults["loop stopped"]


def test_lockdown_is_named_as_what_keeps_the_idle_search_off(report):
    before, locked_down = report["lockdown"]
    assert (before, "lockdown" in locked_down) == (None, True)
