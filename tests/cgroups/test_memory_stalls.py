"""Memory stalls on nodes whose `kubepods` shows only a trace of them."""

import pytest

from qgars_agent.cgroups.cgroupfs import CounterFile
from qgars_agent.cgroups.memory_stalls import MemoryStalls
from qgars_agent.kube.pod import Pod, Qos
from qgars_agent.policy.roles import Role


def pressed_seconds(kubepods, count, cpus, stalls, role=Role.SERVICE):
    """The seconds, of 60, at which the node is pressed. Its last pod stalls for the first 20."""
    paths = [kubepods / f"pod{index:03}" for index in range(count)]
    for path in paths:
        path.mkdir()
        (path / "memory.pressure").write_text("some total=0\n")
    pods = [(Pod(p.name, "a", p.name, Qos.BURSTABLE, 100, 2**30, role=role), p) for p in paths]
    watch, pressed = MemoryStalls(), []
    for second in range(60):
        total = 1e6 * stalls * min(second, 20)
        (paths[-1] / "memory.pressure").write_text(f"some total={total:.0f}\n")
        (kubepods / "memory.pressure").write_text(f"some total={total / cpus:.0f}\n")
        # New pod lists must not send the turns back to the start.
        watch.follow(kubepods, pods)
        if watch.pressed(second):
            pressed.append(second)
    watch.close()
    return pressed


@pytest.mark.parametrize(("count", "cpus", "within"), [(2, 2, 1), (2, 64, 2), (250, 192, 16)])
def test_one_stalling_service_is_seen_on_a_node_of_any_size(tmp_path, count, cpus, within):
    pressed = pressed_seconds(tmp_path, count, cpus, stalls=0.3)
    assert pressed[0] <= within
    assert pressed == list(range(pressed[0], pressed[-1] + 1))
    assert 40 <= pressed[-1] < 50


@pytest.mark.parametrize(("stalls", "role"), [(0.005, Role.SERVICE), (0.3, Role.BATCH)])
def test_a_slight_stall_or_a_jobs_presses_no_large_node(tmp_path, stalls, role):
    assert pressed_seconds(tmp_path, 5, 64, stalls, role) == []


def test_no_pod_is_read_while_nothing_stalls(tmp_path, monkeypatch):
    reads, read = [], CounterFile.read
    monkeypatch.setattr(CounterFile, "read", lambda file: reads.append(file) or read(file))
    pressed_seconds(tmp_path, 110, 64, stalls=0)
    assert len(set(reads)) == 1
