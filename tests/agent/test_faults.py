"""Whatever fails, the node ends at the kubelet's values, with a metric and one log line."""

import errno
import shutil
from dataclasses import replace

import pytest
from structlog.testing import capture_logs

from qgars_agent.cgroups import cgroupfs
from qgars_agent.cgroups.layout import LayoutError, require_cgroup_v2
from qgars_agent.cgroups.limitations import Limitation
from tests.support.plain_node import HOG, SERVICE, PlainNode
from tests.support.rig import Rig, failing


def errors(logs):
    return [entry["kind"] for entry in logs if entry["log_level"] == "error"]


@pytest.mark.parametrize("files", [{"cpu/cpu.shares": "1024"}, {"cgroup.controllers": "io"}])
def test_cgroup_v1_is_refused_by_name(tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    with pytest.raises(LayoutError, match="cgroup v1"):
        require_cgroup_v2(tmp_path)


def test_a_root_without_kubepods_stands_down_until_it_appears(node):
    _, batch = node.add_contenders()
    hidden = node.kubepods.rename(node.root / "elsewhere")
    rig = Rig(node)
    rig.loop.epoch(rig.now)
    assert (rig.status()["state"], rig.events) == ("standing_down", ["StandingDown"])
    assert "no kubepods group" in rig.status()["problem"]
    hidden.rename(node.kubepods)
    rig.run(5)
    assert (batch.weight, rig.events[-1]) == (0, "Recovered")


@pytest.mark.parametrize("code", [errno.EINVAL, errno.EROFS, errno.EACCES])
def test_refused_writes_back_off_with_one_log_line(node, monkeypatch, code):
    _, batch = node.add_contenders()
    rig = Rig(node, memory_budget=0)
    with monkeypatch.context() as patch, capture_logs() as logs:
        patch.setattr(cgroupfs, "write", failing(code))
        rig.run(120)
    assert errors(logs) == ["cpu.weight"]
    assert 5 <= rig.metric("errors_total", kind="cpu.weight") <= 8
    assert rig.status()["state"] == "standing_down"
    rig.run(61)
    assert (batch.weight, rig.status()["state"]) == (0, "contended")


@pytest.mark.parametrize("what", ["cgroupfs.write", "journal_writer._write_all"])
def test_one_passing_error_ends_even_if_nothing_more_is_written(node, monkeypatch, what):
    node.add_contenders()
    node.add("other", **SERVICE, role="service")
    rig = Rig(node, memory_budget=0).run(0.1)
    with monkeypatch.context() as patch:
        patch.setattr(f"qgars_agent.cgroups.{what}", failing(errno.EIO))
        rig.run(5)
    assert rig.status()["state"] == "standing_down"
    node.remove("batch")
    rig.relist()
    status = rig.run(10).status()
    assert (status["state"], status["problem"]) == ("contended", None)


def test_a_restore_that_fails_during_a_pause_is_reported_and_retried(node, monkeypatch):
    _, batch = node.add_contenders()
    rig = Rig(node).run(5)
    rig.paused = True
    with monkeypatch.context() as patch:
        patch.setattr(cgroupfs, "write", failing(errno.EBUSY))
        status = rig.run(2).status()
    assert (batch.weight, status["state"], rig.events) == (0, "standing_down", ["RestoreFailed"])
    assert "cannot write" in status["problem"]
    assert rig.metrics.snapshot.unrestored > 0
    assert rig.run(1).status()["state"] == "paused"
    assert (batch.weight, rig.events) == (10, ["RestoreFailed", "Paused"])


def test_a_value_that_cannot_be_read_does_not_count_as_restored(node):
    _, batch = node.add_contenders()
    rig = Rig(node, cpu_idle=False).run(5)
    (batch.path / "cpu.weight").write_text("garbled\n")
    assert not rig.stop()


@pytest.mark.parametrize("fault", ["full", "not a folder"])
def test_no_journal_means_no_writes(node, fault):
    node.add_contenders()
    state = node.root.parent / "state"
    if fault == "full":
        state.mkdir()
        (state / "journal.new").symlink_to("/dev/full")
    else:
        state.write_text("")
    before = node.values()
    with capture_logs() as logs:
        rig = Rig(node).run(30)
    assert (node.values(), rig.writes(), errors(logs)) == (before, 0, ["journal"])
    assert "journal" in rig.status()["problem"]


def test_a_disk_that_fills_later_ends_in_a_restore(node, monkeypatch):
    node.add_contenders()
    other = node.add("other", **SERVICE)
    before = node.values()
    rig = Rig(node).run(5)
    monkeypatch.setattr("qgars_agent.cgroups.journal_writer._write_all", failing(errno.ENOSPC))
    other.behave(**HOG)
    rig.run(30)
    assert node.values() == before


@pytest.mark.parametrize("jitter", [min, max], ids=["shortest", "longest"])
def test_a_ready_pod_with_an_empty_cgroup_is_skipped_with_the_reason(node, monkeypatch, jitter):
    # A pod's slow files are read every 1.8 s. The read waits for an epoch and the skip for the
    # next, and an epoch can last 0.5 s.
    noticed_within = 3
    monkeypatch.setattr("random.uniform", jitter)
    _, batch = node.add_contenders()
    rig = Rig(node)
    # Each round empties it at another point between two reads.
    for tenths in range(0, 20, 2):
        assert rig.run(5 + tenths / 10).reason("batch").startswith("lowered")
        batch.behave(0, 0)
        (batch.path / "cgroup.events").write_text("populated 0\n")
        assert rig.run(noticed_within).reason("batch") == "skipped: its cgroup is empty"
        (batch.path / "cgroup.events").write_text("populated 1\n")
        assert rig.run(noticed_within).metric("managed_pods") == 2
        batch.behave(**HOG)


def test_a_removed_cgroup_is_dropped_and_a_late_one_picked_up(node):
    node.add_contenders()
    rig = Rig(node).run(5)
    node.remove("batch")
    assert rig.run(1).reason("batch") == "skipped: no cgroup found"
    batch = node.add("batch", **HOG, role="batch")
    rig.run(6)
    assert (batch.weight, rig.problems.open) == (0, {})


def test_a_cgroup_that_empties_before_it_is_removed_is_dropped_too(node):
    _, batch = node.add_contenders()
    batch.behave(0, 0)
    (batch.path / "cgroup.events").write_text("populated 0\n")
    rig = Rig(node).run(3)
    node.remove("batch")
    assert rig.run(3).reason("batch") == "skipped: no cgroup found"


@pytest.mark.parametrize("fault", ["absent", "unsupported"])
def test_works_from_usage_alone_and_says_so(tmp_path, monkeypatch, fault):
    node = PlainNode(tmp_path / "cgroup", pressure=fault == "unsupported")
    read = cgroupfs.CounterFile.read
    monkeypatch.setattr(
        cgroupfs.CounterFile,
        "read",
        lambda self: (
            failing(errno.EOPNOTSUPP)() if node.pressure and b"total" in self._key else read(self)
        ),
    )
    web, batch = node.add_contenders()
    node.add("more", use=1.0, wait=0)
    with capture_logs() as logs:
        rig = Rig(node).run(8)
    assert (web.weight, batch.weight) == (10, 0)
    assert rig.status()["signal"].startswith("usage only")
    assert sum("usage alone" in entry["event"] for entry in logs) == 1
    batch.behave(0.05, 0.95)
    node.pods["more"].behave(1.75, 0)
    weights = set()
    # Most of this node is unrequested, so at a fifth of its request the pod can wait for 4 s.
    rig.run(4.5, each=lambda: weights.add(batch.weight))
    assert 10 in weights, "a starved pod is still raised to keep its request"


def test_counters_that_reset_or_are_garbled_do_no_harm(node):
    web, batch = node.add_contenders()
    rig = Rig(node).run(20)
    for pod in (web, batch):
        pod.totals = (0, 0, 0)
        (pod.path / "cpu.stat").write_text("usage_usec what\n")
        (pod.path / "cpu.pressure").write_text("")
    rig.loop.epoch(rig.now)
    (web.path / "cpu.stat").write_text("")
    rig.run(5, each=lambda: _assert_sane(rig, web))
    assert batch.weight == 0


def _assert_sane(rig, web):
    assert web.weight == 10
    assert 0 <= rig.metric("backlog_p95") < 2


def test_a_long_gap_is_no_proof_of_hunger(node):
    node.add("web", **SERVICE, role="service")
    unknown = node.add("unknown", use=1.7, wait=0.3)
    rig = Rig(node).run(3)
    node.advance(600)
    rig.now += 600
    rig.run(1)
    assert unknown.weight == 10
    rig.run(12)
    assert unknown.weight < 10


def test_a_stale_pod_list_is_kept_for_a_while_and_then_given_up(node):
    _, batch = node.add_contenders()
    before = node.values()
    rig = Rig(node).run(5)
    rig.listing = False
    rig.run(29)
    assert batch.weight == 0
    rig.run(2)
    assert (node.values(), rig.events) == (before, ["StandingDown"])
    rig.listing = True
    rig.run(4)
    assert (batch.weight, rig.events) == (0, ["StandingDown", "Recovered"])


def test_a_bug_in_an_epoch_restores_and_is_logged_once(node):
    node.add_contenders()
    before = node.values()
    broken = []
    rig = Rig(node, ranker=lambda q, n: 1 / 0 if broken else q.argsort()[::-1]).run(5)
    broken.append(True)
    with capture_logs() as logs:
        rig.run(4)
    assert (node.values(), errors(logs)) == (before, ["epoch"])
    assert rig.metric("errors_total", kind="epoch") == 1


def test_a_kernel_without_cpu_idle_stops_at_weight_one(node):
    _, batch = node.add_contenders()
    (batch.path / "cpu.idle").unlink()
    Rig(node).run(5)
    assert batch.read("cpu.weight") == 1
    assert not (batch.path / "cpu.idle").exists()


def test_a_missing_cpu_idle_is_published_and_looked_for_again(node):
    pods = node.add_contenders()
    for pod in pods:
        (pod.path / "cpu.idle").unlink()
    rig = Rig(node).run(5)
    assert rig.metrics.snapshot.limitations == {Limitation.NO_CPU_IDLE}
    for pod in pods:
        (pod.path / "cpu.idle").write_text("0\n")
    rig.run(3)
    assert (pods[1].weight, rig.metrics.snapshot.limitations) == (0, set())


@pytest.fixture
def old_kernel(monkeypatch):
    """Shows an idle cgroup's weight as 0."""
    write = cgroupfs.write

    def old_write(path, value):
        write(path, value)
        if path.name == "cpu.idle":
            write(path.with_name("cpu.weight"), 0 if value else 100)

    monkeypatch.setattr(cgroupfs, "write", old_write)


@pytest.mark.parametrize("idle_for", [5, 4000])
def test_an_old_kernel_idles_pods_until_the_kubelet_is_upgraded(node, old_kernel, idle_for):
    _, batch = node.add_contenders()
    rig = Rig(node)
    rig.kubelet_reads_weights = False
    rig.run(5).now += idle_for
    node.advance(idle_for)
    assert (rig.run(3).metrics.snapshot.limitations, batch.weight) == (set(), 0)
    rig.kubelet_reads_weights = True
    rig.run(0.01)
    assert (rig.metrics.snapshot.limitations, batch.weight) == ({Limitation.IDLE_SHOWS_ZERO}, 1)
    rig.kubelet_reads_weights = False
    assert (rig.run(1).metrics.snapshot.limitations, batch.weight) == (set(), 0)


@pytest.mark.parametrize("normal", [True, False])
def test_only_a_fallback_that_needs_a_look_is_an_event(node, normal):
    node.add_contenders()
    rig = Rig(node)
    rig.fallback_reason, rig.fallback_is_normal = "why", normal
    rig.latest = replace(rig.latest, source="api")
    rig.run(2).relist()
    assert rig.run(2).events == ([] if normal else ["PodSourceFallback", "PodSourceRecovered"])


def test_a_kubelet_that_reads_weights_is_never_left_a_weight_of_zero(node, old_kernel):
    _, batch = node.add_contenders()
    seen = set()
    rig = Rig(node).run(8, each=lambda: seen.add(batch.read("cpu.weight")))
    assert (min(seen), max(seen), batch.weight) == (1, 10, 1)
    assert rig.metrics.snapshot.limitations == {Limitation.IDLE_SHOWS_ZERO}


def test_a_deleted_state_folder_is_made_again(node):
    node.add_contenders()
    rig = Rig(node).run(5)
    shutil.rmtree(rig.settings.state_dir)
    node.add("second", **HOG, role="batch")
    rig.relist()
    assert rig.run(5).journal.path.exists()
