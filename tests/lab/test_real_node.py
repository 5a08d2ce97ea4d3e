"""On this machine's own scheduler, in child cgroups. Latency itself belongs to the benchmark."""

import json
import os
import signal
import subprocess
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from qgars_agent.kube.kubelet_weight import kubelet_weight
from qgars_agent.kube.pod import Qos
from qgars_agent.lab.node import programs
from qgars_agent.lab.node.arms import ARMS
from qgars_agent.lab.node.bed import find_host, make_bed
from qgars_agent.lab.node.processes import LabError, Processes
from qgars_agent.lab.node.real import real_node
from qgars_agent.lab.node.records import window_cores
from qgars_agent.lab.node.stage import set_stage
from qgars_agent.lab.node.workload import ALWAYS, FOREVER, Kind, LabPod, Program, Workload
from qgars_agent.lab.node.workloads.programs import chained, server
from tests.support.kubelet import wait_for
from tests.support.processes import QGARS, qgars

MOUNT = Path("/sys/fs/cgroup")
HOST = find_host(MOUNT)
pytestmark = [
    pytest.mark.exclusive,
    pytest.mark.skipif(HOST is None, reason="no child cgroups can be made here"),
]


@pytest.fixture
def real_programs():
    try:
        programs.require(Program)
    except LabError as error:
        pytest.skip(str(error))


def lowered(outcome, pods):
    weights = [(pod, moment.weights[pod.name]) for pod in pods for moment in outcome.timeline]
    return {pod.name for pod, w in weights if w is not None and w < kubelet_weight(pod.cpu_millis)}


def test_a_job_keeps_its_floor_against_services_of_the_highest_weight():
    victim = LabPod("victim", 500, kind=Kind.JOB, shifts=ALWAYS)
    rivals = [LabPod(f"rival-{n}", 350, shifts=ALWAYS, sla_weight=10) for n in range(4)]
    with real_node(HOST) as node:
        outcome = node.run(Workload((victim, *rivals), 13), ARMS["qgars"], lambda *_: None)
    assert lowered(outcome, rivals) == set()
    got = window_cores(outcome.cpu_seconds["victim"])
    # Of what the pods got together, which is less than two cores on a busy machine.
    by_kubelet = window_cores(sum(outcome.cpu_seconds.values())) * 20 / (20 + 4 * 14)
    assert (got / by_kubelet.clip(max=0.5)).min() >= 0.9


def test_a_job_makes_up_for_a_long_burst_where_cpu_is_unrequested():
    victim = LabPod("victim", 250, kind=Kind.JOB, shifts=ALWAYS)
    early = LabPod("early", 200, shifts=ALWAYS)
    rivals = [LabPod(f"rival-{n}", 200, shifts=((4, FOREVER),)) for n in range(3)]
    with real_node(HOST) as node:
        workload = Workload((victim, early, replace(victim, name="other"), *rivals), 16)
        outcome = node.run(workload, ARMS["qgars"], lambda *_: None)
    assert lowered(outcome, [victim]) == {"victim"}
    got = window_cores(outcome.cpu_seconds["victim"])
    by_kubelet = window_cores(sum(outcome.cpu_seconds.values())) * 10 / (2 * 10 + 4 * 8)
    assert (got / by_kubelet.clip(max=0.25)).min() >= 0.9


def test_the_benchmark_runs_real_programs_and_reports(tmp_path, real_programs):
    result = qgars(
        *("bench", "node", "--scenario", "pausing-jobs", "--arm", "hand", "--arm", "qgars"),
        *("--runs", 1, "--seconds", 2, "--seed", 1, "--json", "--out", tmp_path),
        *("--cgroup-root", MOUNT),
        timeout=240,
    )
    assert result.returncode == 0, result.stderr
    hand, ours = json.loads(result.stdout)["rows"]
    assert ours["p99_to_hand"]["value"] == pytest.approx(ours["p99_ms"] / hand["p99_ms"])
    assert set(ours["lowered"]) == set(hand["lowered"]) == {"xz-0", "xz-1", "compiler"}
    assert ours["failures"] == hand["failures"] == {}
    runs = json.loads((tmp_path / "node-runs.json").read_text())["runs"]
    assert runs[0]["requests"] == runs[1]["requests"] > 0
    assert all(cores[0] > 0 for cores in runs[0]["window_cores"].values())
    assert (tmp_path / "node.png").read_bytes().startswith(b"\x89PNG")


def test_a_burst_set_by_hand_reaches_the_kernel_at_both_levels(real_programs):
    pod = LabPod("job", 100, kind=Kind.JOB, program=Program.XZ, shifts=ALWAYS, limit_millis=300)
    top = (HOST.v1_cpu or HOST.unified) / f"qgars-lab-{os.getpid()}"
    name = "cpu.cfs_burst_us" if HOST.v1_cpu else "cpu.max.burst"
    bursts = []

    def read(*_):
        bursts[:] = [int(file.read_text()) for file in top.glob(f"kubepods/*/pod*/**/{name}")]

    with real_node(HOST, {Program.XZ}) as node:
        node.run(Workload((pod,), 2, warm_up=0), ARMS["hand-burst"], read)
    assert [burst for burst in bursts if burst] == [30_000, 30_000]


def test_the_bed_has_the_qos_tree_and_a_groups_weight_reaches_the_kernel(tmp_path):
    pods = (LabPod("web", 500, Qos.GUARANTEED), LabPod("job", 400, kind=Kind.JOB))
    top = (HOST.v1_cpu or HOST.unified) / f"qgars-lab-{os.getpid()}"
    name, expected = ("cpu.shares", "31") if HOST.v1_cpu else ("cpu.weight", "3")
    with (
        make_bed(HOST, tmp_path, [*os.sched_getaffinity(0)]) as bed,
        set_stage(Workload(pods, 1), bed, tmp_path),
    ):
        assert len([*top.glob("kubepods/pod*")]) == 1
        assert len([*top.glob("kubepods/burstable/pod*")]) == 2
        bed.set_weight("kubepods/burstable", 3)
        wait_for(lambda: (top / "kubepods/burstable" / name).read_text().strip() == expected, 60)


@pytest.mark.parametrize("program", [Program.SYNTHETIC, Program.NODE])
def test_a_call_goes_as_far_as_its_work_does(program, real_programs):
    front, back = chained([server(name, program, 500, np.array([0.0, 0.0])) for name in "ab"])
    workload = Workload((front, replace(back, work=np.array([0, 0.2]))), 0.6, warm_up=0)
    with real_node(HOST) as node:
        outcome = node.run(workload, ARMS["kubelet"], lambda *_: None)
    latencies = outcome.measured_latencies(workload)
    assert (len(latencies["hits"]), len(outcome.failures["a"])) == (1, 0)
    assert latencies["misses"][0] > 0.19


def test_a_command_is_timed_in_its_cgroup_and_cut_off_at_the_timeout(tmp_path):
    with make_bed(HOST, tmp_path, [*os.sched_getaffinity(0)]) as bed:
        bed.add("pod", 100)
        with closing(Processes(bed)) as processes:
            inside = ["grep", "-q", "qgars-lab-.*/pod$", "/proc/self/cgroup"]
            assert processes.timed(inside, "pod", 60) < 60
            assert processes.timed(["sleep", "60"], "pod", 0.1) == 0.1


def test_ctrl_c_removes_the_demos_cgroups():
    command = [QGARS, "demo", "--cgroup-root", MOUNT]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as demo:
        tops = [top / f"qgars-lab-{demo.pid}" for top in (HOST.unified, HOST.v1_cpu) if top]
        try:
            procs = "kubepods/burstable/*/cgroup.procs"
            wait_for(lambda: sum(bool(p.read_text()) for p in tops[0].glob(procs)) >= 8, 120)
        finally:
            demo.send_signal(signal.SIGINT)
        output = demo.communicate(timeout=60)[0].decode()
    assert "Traceback" not in output
    assert not any(top.exists() for top in tops)
