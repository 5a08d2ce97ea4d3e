"""The many-CPU benchmark. Its guest's clock counts instructions, so no result depends on ours."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bench.kernel.figures import Row, busy_under_limits, measure
from bench.kernel.image import build_image
from bench.kernel.plan import Task
from bench.kernel.run import Recording
from bench.kernel.scenarios import SCENARIOS, Node
from qgars_agent.lab.node.processes import LabError
from qgars_agent.lab.node.workload import ALWAYS, Kind, LabPod, Size, Workload
from qgars_agent.lab.node.workloads.traces import RateTrace
from tests.support.guest import missing_tools
from tests.support.guest_kernel import CHECKOUT


def bench(*flags):
    command = [sys.executable, "-m", "bench.kernel", *map(str, flags)]
    return subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True)


@pytest.mark.timeout(900)
def test_beside_jobs_the_policy_beats_the_kubelet_and_one_that_writes_nothing_does_not(tmp_path):
    if reason := missing_tools():
        pytest.skip(reason)
    flags = "--scenario jobs --cpus 8 --seed 1 --seeds 1 --seconds 7 --arm qgars --arm observe"
    result = bench(*flags.split(), "--out", tmp_path)
    assert result.returncode == 0, result.stderr
    rows = {row["arm"]: row for row in json.loads((tmp_path / "kernel.json").read_text())["rows"]}
    wins = {
        arm: rows[arm]["to_kubelet"]["light p99"]["value"] < 0.5 for arm in ("qgars", "observe")
    }
    assert wins == {"qgars": True, "observe": False}
    assert rows["qgars"]["to_kubelet"]["jobs"]["value"] > 0.85
    assert rows["qgars"]["promise_kept"] >= 0.9
    assert (tmp_path / "kernel.png").read_bytes().startswith(b"\x89PNG")

    again = bench(*flags.split(), "--out", tmp_path)
    assert "3 runs, of which 3 are kept" in again.stderr
    assert again.stdout == result.stdout


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--scenario traces", "needs --trace FILE"),
        ("--trace nowhere.csv", "cannot read nowhere.csv"),
    ],
)
def test_bad_input_is_named(flags, cause):
    result = bench(*flags.split())
    assert result.returncode != 0
    assert cause in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize("name", [name for name in SCENARIOS if name != "two_cpus"])
@pytest.mark.parametrize("cpus", [2, 16, 64])
def test_every_scenario_fits_its_node(name, cpus):
    node = Node(np.random.default_rng(1), cpus, 5, [RateTrace(np.array([1.0, 3]))])
    pods = SCENARIOS[name].pods(node)
    at_once = [pod for pod in pods if pod.lifetime[0] <= 0]
    assert len({pod.name for pod in pods}) == len(pods)
    assert sum(pod.cpu_millis for pod in at_once) <= 1000 * cpus


def test_the_figures_of_a_job_that_is_starved_for_two_seconds():
    web = LabPod("web", 100, size=Size.LIGHT, arrivals=np.array([1.0, 5, 6]), work=np.zeros(3))
    workload = Workload((web, LabPod("job", 1000, kind=Kind.JOB, shifts=ALWAYS)), 20, 4)
    times = np.array([0.0, 8, 10, 21])
    used = np.column_stack([np.zeros(4), [0, 8, 8, 19]])
    ours = Recording(
        np.array([9, 0.002, 0.004]), times, used, used, used, np.array([5, 1, 1, 7]), np.ones(4)
    )
    kubelet = replace(ours, used=np.outer(times, [0, 1.5]))
    figures = measure(Task("", 2, 0, "qgars", workload, Path()), ours, kubelet)
    assert figures.promise_kept == {"job": pytest.approx(0.8)}
    assert figures.values["light mean"] == pytest.approx(3)
    assert figures.values["jobs"] == pytest.approx(14 / 16)
    assert figures.writes_a_minute == pytest.approx(2 * 60 / 16)


def test_the_busy_part_under_limits_is_read_off_where_p99_passes_ours():
    arms = ("alone", "limit-12", "limit-25", "limit-37", "limit-50", "kubelet", "qgars")
    points = zip(arms, (2, 4, 16, 15, 60, 90, 8), (0.4, 0.5, 0.6, 0.7, 0.9, 1, 0.95), strict=True)
    rows = [
        Row("", 8, a, {"all p99": p}, {}, {}, busy, None, None, None, []) for a, p, busy in points
    ]
    assert busy_under_limits(rows, rows[-1]) == pytest.approx(0.55)
    assert busy_under_limits(rows[1:], rows[-1]) is None


def test_a_kernel_that_would_hang_is_refused_by_name(tmp_path):
    with pytest.raises(LabError, match=r"Linux 6\.1 hangs"):
        build_image("6.1", tmp_path)
