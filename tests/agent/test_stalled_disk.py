"""A disk that does not answer holds up no write to a cgroup, and loses no record."""

import errno
import os
import threading

import pytest
from structlog.testing import capture_logs

from qgars_agent.agent.log_queue import LogQueue
from qgars_agent.cgroups import cgroupfs, reconciler
from qgars_agent.cgroups.journal import Journal, current_boot_id
from qgars_agent.cgroups.journal_writer import BackgroundJournalWriter, JournalWriter
from tests.support.kubelet import wait_for
from tests.support.plain_node import HOG
from tests.support.rig import Rig, attributes, failing, restore_command

PATIENCE = 60


@pytest.fixture
def disk(monkeypatch):
    """While this is cleared, every call that the journal makes to the disk hangs."""
    answers, write = threading.Event(), JournalWriter._write

    def stalling_write(*args):
        if not answers.is_set():
            assert threading.current_thread() is not threading.main_thread()
            answers.wait()
        return write(*args)

    monkeypatch.setattr(JournalWriter, "_write", stalling_write)
    answers.set()
    yield answers
    answers.set()


def start(node):
    return Rig(node, writer=BackgroundJournalWriter)


def on_disk(rig):
    journal = Journal(rig.settings.state_dir, current_boot_id(), JournalWriter)
    journal.load()
    return journal.entries


def test_lowering_the_floor_and_a_pause_all_go_on(node, disk):
    web, batch = node.add_contenders()
    before = node.values()
    disk.clear()
    rig, weights = start(node).run(5), set()
    assert batch.weight == 0
    web.behave(1.99, 0.3)
    batch.behave(0.01, 0.99)
    rig.run(5, each=lambda: weights.add(batch.weight))
    assert 10 in weights
    batch.behave(**HOG)
    rig.run(20).paused = True
    assert node.values() != before
    assert (rig.run(0.01).problems.open, node.values()) == ({}, before)

    disk.set()
    assert rig.journal.writer.wait(PATIENCE)
    assert on_disk(rig) == rig.journal.entries != {}
    rig.stop()


@pytest.mark.parametrize("end", ["stop", "crash"])
def test_attributes_overrule_a_journal_that_lags(node, disk, monkeypatch, end):
    monkeypatch.setattr(reconciler, "_CLOSING_WAIT_SECONDS", 0)
    _, batch = node.add_contenders()
    rig = start(node).run(5)
    assert rig.journal.writer.wait(PATIENCE)
    disk.clear()
    (batch.path / "cpu.idle").write_text("0\n")
    (batch.path / "cpu.weight").write_text("39\n")
    late = node.add("late", 500, **HOG, role="batch")
    rig.relist()
    rig.run(10)
    assert batch.weight < 10 > late.weight
    getattr(rig, end)()
    assert attributes(node)
    assert restore_command(node).exit_code == 0
    assert (batch.weight, late.weight) == (39, 20)


def test_without_attributes_each_write_follows_its_journal_line(node, monkeypatch):
    monkeypatch.setattr(os, "setxattr", failing(errno.EOPNOTSUPP))
    monkeypatch.setattr(reconciler, "_JOURNAL_WAIT_SECONDS", PATIENCE)
    _, batch = node.add_contenders()
    rig, write, recorded = start(node), cgroupfs.write, []

    def checked_write(path, value):
        key = str(path.parent.relative_to(node.root)), path.name.replace("idle", "weight")
        recorded.append(key in on_disk(rig))
        write(path, value)

    monkeypatch.setattr(cgroupfs, "write", checked_write)
    rig.run(5)
    assert (batch.weight, set(recorded)) == (0, {True})
    rig.stop()


def test_without_attributes_a_stall_ends_at_the_kubelets_values(node, disk, monkeypatch):
    monkeypatch.setattr(os, "setxattr", failing(errno.EOPNOTSUPP))
    monkeypatch.setattr(reconciler, "_JOURNAL_WAIT_SECONDS", PATIENCE)
    _, batch = node.add_contenders()
    late = node.add("late", 500, **HOG, role="batch", annotations={"qgars/exclude": "true"})
    before, rig = node.values(), start(node).run(5)
    assert (batch.weight, rig.journal.writer.wait(PATIENCE)) == (0, True)
    disk.clear()
    with monkeypatch.context() as patch, capture_logs() as logs:
        patch.setattr(reconciler, "_JOURNAL_WAIT_SECONDS", 0)
        late.json["metadata"]["annotations"] = {}
        rig.relist()
        rig.run(40)
    assert (node.values(), rig.status()["state"]) == (before, "standing_down")
    assert [entry["kind"] for entry in logs if entry["log_level"] == "error"] == ["journal"]

    disk.set()
    wait_for(lambda: rig.journal.writer.problem is None)
    assert (rig.run(61).problems.open, batch.weight < 10) == ({}, True)
    rig.stop()


def test_a_failure_on_the_writers_thread_is_noticed_and_so_is_its_end(node):
    _, batch = node.add_contenders()
    (state := node.root.parent / "state").write_text("")
    rig = start(node).run(0.01)
    assert not rig.journal.writer.wait(PATIENCE)
    assert "cannot write" in rig.run(5).status()["problem"]
    assert rig.writes() == 0
    state.unlink()
    wait_for(lambda: rig.journal.writer.problem is None)
    assert (rig.run(10).problems.open, batch.weight) == ({}, 0)
    rig.stop()


def test_a_log_that_nobody_reads_blocks_nobody():
    source, sink = os.pipe()
    lines, read = [f"{number:999}\n" for number in range(3000)], []
    with os.fdopen(source) as pipe:
        reader = threading.Thread(target=read.extend, args=[pipe])
        with LogQueue(sink) as stream:
            stream.writelines(lines)
            reader.start()
        os.close(sink)
        reader.join()
    assert read[:1000] == lines[:1000]
    assert len(read) < len(lines)
