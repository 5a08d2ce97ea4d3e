"""The installed agent and sidecar, as processes."""

import json
import os
import signal
import time
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.kubelet import FakeKubelet, wait_for
from tests.support.processes import free_address, qgars, running_agent, running_solver

FAST = {"calm_after": "1", "solve_period": "0.1", "pod_refresh": "0.2"}


@pytest.fixture
def world(node, tmp_path):
    node.add_contenders()
    node.before = node.values()
    with FakeKubelet(node.pod_list()) as kubelet, node.running():
        yield node.root, kubelet.url, tmp_path / "state"


def test_the_five_flags_run_the_whole_loop_and_sigterm_restores(node, world):
    with running_solver(free_address()) as solver, running_agent(*world, solver.address) as agent:
        wait_for(lambda: node.pods["batch"].weight < 10 and node.pods["web"].read("memory.low"))
        wait_for(
            lambda: agent.metric("solve_seconds_count") > agent.metric("solver_fallbacks_total")
        )
        # λ is still 0.5 in the first epoch that writes.
        wait_for(lambda: agent.metric("trust_lambda") > 0.5)
        assert agent.metric("managed_pods") == 2
        assert agent.metric("pod_share") == pytest.approx(1)
        assert "numba" not in Path(f"/proc/{agent.loop_pid}/maps").read_text()
        assert agent.get("/nothing")[0] == 404
        assert agent.stop() == 0
        events = [json.loads(line)["event"] for line in agent.log.splitlines()]
    assert node.values() == node.before
    assert (events[0], events[-1]) == ("started", "stopped")


@pytest.mark.parametrize("stop", ["SIGTERM", "SIGINT", "SIGHUP"])
def test_a_stop_in_the_middle_of_an_epoch_restores(node, world, monkeypatch, stop):
    # NumPy then starts a thread as it is imported, and a signal can land on any thread.
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    limit = node.pods["web"].path / "cpu.max"
    with running_agent(*world, **FAST) as agent:
        wait_for(lambda: node.pods["batch"].weight < 10)
        fifo, plain = limit.with_name("fifo"), limit.with_name("plain")
        os.mkfifo(fifo)
        plain.hardlink_to(limit)
        fifo.replace(limit)
        # This opens when the agent reads, and holds it there.
        with limit.open("wb", buffering=0) as held, suppress(BrokenPipeError):
            plain.replace(limit)
            for pid in (agent.loop_pid, agent.process.pid):
                os.kill(pid, signal.Signals[stop])
            held.write(limit.read_bytes())
        assert agent.process.wait(60) == 0
    assert node.values() == node.before


def test_being_suspended_for_longer_than_an_epoch_is_no_stop(node, world):
    with running_agent(*world, **FAST) as agent:
        for _ in range(3):
            agent.process.send_signal(signal.SIGSTOP)
            os.kill(agent.loop_pid, signal.SIGSTOP)
            time.sleep(0.6)
            os.kill(agent.loop_pid, signal.SIGCONT)
            agent.process.send_signal(signal.SIGCONT)
            later = agent.metric("epoch_seconds_count") + 2
            wait_for(lambda later=later: agent.metric("epoch_seconds_count") >= later)
        assert agent.stop() == 0


def test_a_dead_or_hung_sidecar_never_stalls_the_loop(node, world):
    address = free_address()
    with running_agent(*world, address, **FAST) as agent:
        wait_for(lambda: agent.metric("solver_fallbacks_total", reason="absent") >= 5)
        wait_for(lambda: node.pods["batch"].weight < 10)
        assert agent.log.count("a sort stands in") == 1
        with running_solver(address) as solver:
            wait_for(lambda: "the solver answers again" in agent.log, 90)
            solver.process.send_signal(signal.SIGSTOP)
            late = agent.metric("solver_fallbacks_total", reason="late")
            wait_for(lambda: agent.metric("solver_fallbacks_total", reason="late") >= late + 5)
            node.pods["batch"].behave(0.02, 0)
            node.pods["web"].behave(0.02, 0)
            wait_for(lambda: node.pods["batch"].weight == 10)


def test_restore_after_sigkill_and_not_beside_a_running_agent(node, world, tmp_path):
    root, url, state = world
    restore = ["restore", "--cgroup-root", root, "--state-dir", state]
    with running_agent(*world, **FAST):
        wait_for(lambda: node.pods["batch"].weight < 10)
        second = qgars(
            *("agent", "--cgroup-root", root, "--kubelet-url", url, "--ranker", "sort"),
            *("--state-dir", tmp_path / "other", "--metrics-address", free_address()),
        )
        for refused in (second, qgars(*restore)):
            assert (refused.returncode, "already running" in refused.stderr) == (1, True)
        wait_for(lambda: node.pods["batch"].weight < 10)
    assert node.values() != node.before
    assert qgars(*restore).returncode == 0
    assert node.values() == node.before


def test_a_stuck_loop_whose_watchdog_is_frozen_fails_liveness(node, world):
    with running_agent(*world, stuck_after="1") as agent, node.lock:
        agent.process.send_signal(signal.SIGSTOP)
        stat = node.pods["web"].path / "cpu.stat"
        os.mkfifo(stat.with_name("fifo"))
        stat.with_name("fifo").replace(stat)
        try:
            wait_for(lambda: agent.get("/healthz")[0] == 503)
            assert "no epoch for" in agent.get("/healthz")[1]
        finally:
            stat.unlink()


def test_start_up_errors_name_their_cause(node, world, tmp_path):
    root, url, state = world
    base = {"--cgroup-root": root, "--kubelet-url": url, "--state-dir": state}
    base |= {"--metrics-address": free_address(), "--solver": f"unix:{tmp_path}/s"}
    for change, cause in [
        ({"--cgroup-root": tmp_path / "none"}, "is not a directory"),
        ({"--metrics-address": url.removeprefix("http://")}, "cannot listen"),
        ({"--solver": "nonsense"}, "nonsense"),
        ({"--epoch": "9s"}, "at most 0.5 seconds"),
    ]:
        result = qgars("agent", *(part for pair in (base | change).items() for part in pair))
        assert result.returncode != 0
        assert cause in result.stderr
        assert "Traceback" not in result.stderr
