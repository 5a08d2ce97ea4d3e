"""After a crash at any instant, everything can be put back."""

import itertools
import json
import os
import shutil
from pathlib import Path

import pytest

from qgars_agent.cgroups import cgroupfs
from qgars_agent.cgroups.entry import Entry
from qgars_agent.cgroups.journal import Journal, JournalError, current_boot_id
from qgars_agent.cgroups.leftovers import load_journal
from tests.support.kubelet import pod_json
from tests.support.plain_node import HOG, QUIET, SERVICE, PlainNode
from tests.support.rig import Rig, attributes, lose_attributes, lose_journal, restore_command

DATA = Path(__file__).parents[1] / "data"


class Killed(BaseException):
    pass


def restore(node):
    result = restore_command(node)
    assert result.exit_code == 0, result.output
    return result.output


@pytest.fixture
def crashed(node):
    node.add("web", qos="Guaranteed", **SERVICE, role="service")
    node.add("batch", 500, **HOG, role="batch")
    node.add("neighbour", 500, **QUIET)
    node.before = node.values()
    Rig(node).run(8).crash()
    assert node.pods["batch"].weight == 0
    return node


@pytest.mark.parametrize("survivor", ["journal", "attributes"])
def test_a_kill_before_every_single_write(tmp_path, monkeypatch, survivor):
    """Journal appends are torn in half, and clearing cpu.idle sets weight 100 as in the kernel."""
    os_write, file_write, fuse = os.write, cgroupfs.write, []

    def write(descriptor, data):
        if fuse and next(fuse[0]) == 0:
            if data.startswith(b"{"):
                os_write(descriptor, data[: len(data) // 2])
            raise Killed
        return os_write(descriptor, data)

    def kernel_write(path, value):
        file_write(path, value)
        if path.name == "cpu.idle" and value == 0:
            path.with_name("cpu.weight").write_text("100\n")

    monkeypatch.setattr(os, "write", write)
    monkeypatch.setattr(cgroupfs, "write", kernel_write)
    for writes in itertools.count():
        (tmp_path / str(writes)).mkdir()
        node = PlainNode(tmp_path / str(writes) / "cgroup")
        node.add("web", qos="Guaranteed", **SERVICE, role="service")
        node.pods["web"].limit(50000, "container")
        node.pods["web"].throttled = 0.01
        node.add("batch", 500, **HOG, role="batch")
        before, rig = node.values(), Rig(node, cpu_burst=True)
        fuse[:] = [itertools.count(writes, -1)]
        try:
            rig.run(2.5).stop()
        except Killed:
            rig.crash()
        else:
            break
        finally:
            fuse.clear()
        lose_attributes(node) if survivor == "journal" else shutil.rmtree(
            rig.settings.state_dir, True
        )
        restore(node)
        assert node.values() == before, f"killed after {writes} writes"
    assert writes > 20


def test_crash_after_crash_never_takes_our_value_for_the_original(crashed):
    for _ in range(3):
        Rig(crashed).run(8).crash()
    Rig(crashed).run(8).stop()
    assert crashed.values() == crashed.before


@pytest.mark.parametrize("damage", [None, b"", b"\0" * 99, b"HEADER" + b'{"cgroup":"../x"}\n'])
def test_a_lost_or_corrupt_journal(crashed, damage):
    path = crashed.root.parent / "state/journal.jsonl"
    header = path.read_bytes().splitlines(keepends=True)[0]
    path.unlink() if damage is None else path.write_bytes(damage.replace(b"HEADER", header))
    Rig(crashed).run(0.1)
    assert crashed.values() == crashed.before
    assert path.with_suffix(".corrupt").exists() == (damage is not None)


def test_with_no_record_at_all_weights_come_from_the_specs(node):
    _, batch = node.add_contenders()
    node.add("big", 500, **QUIET)
    before = node.values()
    for path in (batch.path, node.burstable):
        (path / "cpu.weight").write_text("2\n")
    Rig(node).run(0.1)
    assert node.values() == before


def test_a_reboot_voids_the_journal(crashed):
    lose_attributes(crashed)
    after_reboot = crashed.values()
    journal = crashed.root.parent / "state/journal.jsonl"
    journal.write_text(journal.read_text().replace(current_boot_id(), "another boot"))
    assert restore(crashed) == "0 values restored\n"
    assert crashed.values() == after_reboot


@pytest.mark.parametrize("journal_lost", [False, True])
@pytest.mark.parametrize("weight", [4, 39])
def test_a_resize_while_we_were_dead_stands(crashed, weight, journal_lost):
    batch = crashed.pods["batch"]
    (batch.path / "cpu.idle").write_text("0\n")
    (batch.path / "cpu.weight").write_text(f"{weight}\n")
    if journal_lost:
        lose_journal(crashed)
    restore(crashed)
    assert batch.weight == weight


@pytest.mark.parametrize("steps", [[], [restore], [lose_journal], [lose_journal, restore, restore]])
def test_a_shrink_that_the_kubelet_could_not_write_is_applied_at_the_next_start(crashed, steps):
    crashed.pods["batch"].json = pod_json("batch", cpu="100m")
    for step in steps:
        step(crashed)
    Rig(crashed).run(0.1)
    assert crashed.pods["batch"].weight == 4


def test_restore_does_not_spare_the_next_start_its_check_against_the_specs(crashed):
    lose_journal(crashed)
    (crashed.pods["neighbour"].path / "cpu.weight").write_text("2\n")
    restore(crashed)
    Rig(crashed).run(0.1)
    assert crashed.values() == crashed.before


@pytest.mark.parametrize("why", ["excluded", "critical", "paused", "observe", "second start"])
def test_a_weight_set_by_hand_is_kept(node, why):
    fields = {
        "excluded": {"annotations": {"qgars/exclude": "true"}},
        "critical": {"priority": 2_000_001_000},
    }
    pod = node.add("web", **QUIET, **fields.get(why, {}))
    if why == "second start":
        Rig(node).run(1).stop()
    (pod.path / "cpu.weight").write_text("2\n")
    rig = Rig(node, mode="observe" if why == "observe" else "enforce")
    rig.paused = why == "paused"
    rig.run(3).stop()
    assert (pod.weight, rig.writes()) == (2, 0)


def test_a_best_effort_pod_with_overhead_stays_at_weight_one(node):
    pod = node.add("sandboxed", 0, qos="BestEffort", **QUIET, spec={"overhead": {"cpu": "250m"}})
    Rig(node).run(3).stop()
    assert pod.weight == 1


@pytest.mark.parametrize("finished", [False, True])
@pytest.mark.parametrize("restored_first", [False, True])
@pytest.mark.parametrize("cpu_idle", [False, True])
def test_the_pod_list_settles_a_cgroup_that_was_empty_after_a_crash(
    node, cpu_idle, restored_first, finished
):
    _, batch = node.add_contenders()
    Rig(node, cpu_idle=cpu_idle).run(5).crash()
    batch.behave(0, 0)
    (batch.path / "cgroup.events").write_text("populated 0\n")
    if finished:
        batch.json["status"]["phase"] = "Succeeded"
    if restored_first:
        # The kubelet could have written weight 1, but never cpu.idle.
        assert ("stays at weight 1" in restore(node)) == (not cpu_idle)
        assert batch.weight == (10 if cpu_idle else 1)
    Rig(node).run(1).stop()
    assert (batch.weight, attributes(node)) == (1 if finished else 10, [])


def test_a_pod_that_left_while_we_were_dead(crashed):
    crashed.remove("batch")
    restore(crashed)
    assert crashed.values().items() <= crashed.before.items()


def test_a_restore_raises_the_group_first_and_follows_idle_with_the_weight(crashed, monkeypatch):
    writes, write = [], cgroupfs.write
    monkeypatch.setattr(cgroupfs, "write", lambda *args: (writes.append(args), write(*args)))
    restore(crashed)
    batch = crashed.pods["batch"].path
    assert writes[:3] == [
        (crashed.burstable / "cpu.weight", 39),
        (batch / "cpu.idle", 0),
        (batch / "cpu.weight", 20),
    ]


@pytest.mark.parametrize("stored", ["journal", "attributes", "both"])
@pytest.mark.parametrize("by", ["restore", "agent"])
@pytest.mark.parametrize("version", [1, 2])
def test_what_a_released_agent_left_behind_is_restored(node, version, stored, by):
    """Each sample is the state of this very node after that release was killed on it."""
    sample = json.loads((DATA / f"killed-v{version}.json").read_text())
    assert json.loads(sample["journal"][0])["version"] == version
    node.add("web", qos="Guaranteed", **QUIET).limit(50000, "container")
    node.add("batch", 500, **QUIET)
    node.add("neighbour", 500, **QUIET)
    before = node.values()
    for name, value in sample["values"].items():
        (node.root / name).write_text(f"{value}\n")
    assert sum(node.values()[name] != before[name] for name in before) >= 5
    if stored != "journal":
        for cgroup, name, value in sample["attributes"]:
            os.setxattr(node.root / cgroup, name, value.encode())
    if stored != "attributes":
        header, *entries = map(json.loads, sample["journal"])
        lines = [header | {"boot_id": current_boot_id()}]
        lines += [e | {"inode": (node.root / e["cgroup"]).stat().st_ino} for e in entries]
        (state := node.root.parent / "state").mkdir()
        (state / "journal.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))
    restore(node) if by == "restore" else Rig(node).run(20)
    assert (node.values(), attributes(node)) == (before, [])


def test_the_wrong_root_loses_nothing(crashed, tmp_path):
    (tmp_path / "wrong").mkdir()
    with pytest.raises(JournalError, match="no kubepods group"):
        load_journal(tmp_path / "wrong", Journal(tmp_path / "state", current_boot_id()))
    lose_attributes(crashed)
    restore(crashed)
    assert crashed.values() == crashed.before


def test_format_version_1_opens_whole(tmp_path):
    shutil.copy(DATA / "journal-v1.jsonl", tmp_path / "journal.jsonl")
    journal = Journal(tmp_path, "boot")
    assert (journal.load(), tuple(journal.entries.values())) == (
        "intact",
        (
            Entry(cgroup="kubepods/poda", file="cpu.weight", inode=81, original=10, ours=(0, 1, 3)),
            Entry(cgroup="kubepods", file="memory.low", inode=7, original=0, ours=(0, 1048576)),
        ),
    )


def test_a_newer_format_is_refused_and_kept(tmp_path):
    text = '{"format":"qgars-journal","version":4,"boot_id":"boot"}\n'
    (tmp_path / "journal.jsonl").write_text(text)
    with pytest.raises(JournalError, match="version 4"):
        Journal(tmp_path, "boot").load()
    assert (tmp_path / "journal.jsonl").read_text() == text
