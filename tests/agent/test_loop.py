"""What the loop writes to a healthy node."""

import numpy as np
import pytest

from tests.support.plain_node import HOG, LAYOUTS, QUIET, SERVICE, PlainNode
from tests.support.rig import Rig

MIB = 2**20


@pytest.mark.parametrize("layout", LAYOUTS)
def test_lowers_the_hog_and_restores_on_every_layout(tmp_path, layout):
    node = PlainNode(tmp_path / "cgroup", layout)
    (node.root / "kubelet.slice").mkdir(exist_ok=True)
    web, batch = node.add_contenders()
    guaranteed = node.add("guaranteed-batch", qos="Guaranteed", **HOG, role="batch")
    before = node.values()
    rig = Rig(node).run(5)
    assert (web.weight, batch.weight, guaranteed.weight) == (10, 0, 0)
    assert rig.reason("batch") == "lowered: batch work, and other pods wait"
    assert rig.stop()
    assert node.values() == before


def test_a_mirror_pod_is_found_by_its_hash(node):
    node.add("etcd", mirror_of="7c1a9d0e5b", **SERVICE)
    assert Rig(node).run(1).reason("etcd") == "skipped: system-critical"


def test_a_calm_node_gets_no_writes(node):
    node.add("web", **QUIET)
    node.add("batch", use=1.0, wait=0.01)
    rig = Rig(node).run(30)
    assert (rig.writes(), rig.metric("managed_pods"), rig.metric("trust_lambda")) == (0, 2, 0.5)


def test_a_throttled_pod_on_an_idle_node_is_not_contention(node):
    node.add("web", **QUIET)
    node.add("limited", 100, use=0.1, wait=0.9).throttled = 0.9
    node.advance(1)
    assert Rig(node).run(30).writes() == 0


def test_a_limited_pod_that_waits_for_rivals_is_contention(node):
    node.add("limited", **SERVICE).throttled = 0.01
    node.advance(1)
    assert Rig(node).run(8).metric("contended") == 1


def test_values_return_when_contention_ends_and_steady_contention_needs_no_writes(node):
    web, batch = node.add_contenders()
    before = node.values()
    rig = Rig(node).run(40)
    settled = rig.writes()
    assert rig.run(30).writes() == settled
    web.behave(**QUIET)
    batch.behave(use=1.0, wait=0)
    rig.run(rig.settings.calm_after + 5)
    assert node.values() == before


def test_observe_mode_decides_but_writes_nothing(node):
    node.add_contenders()
    before = node.values()
    rig = Rig(node, mode="observe").run(8)
    assert node.values() == before
    assert rig.reason("batch").startswith("would be lowered to idle")
    assert rig.metric("lowered_pods") == 1


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"annotations": {"qgars/exclude": "true"}}, "excluded by annotation or rule"),
        ({"priority": 2_000_001_000}, "system-critical"),
        ({"uid": "own"}, "the agent's own pod"),
        ({"ready": False}, "not ready"),
        ({"terminating": True}, "terminating"),
    ],
)
def test_skipped_pods_keep_their_weight(node, fields, reason):
    _, batch = node.add_contenders()
    protected = node.add("protected", **HOG, **fields)
    rig = Rig(node, pod_uid="own").run(8)
    assert (batch.weight, protected.weight) == (0, 10)
    assert protected.read("memory.low") == (32 * MIB if reason == "not ready" else 0)
    assert rig.reason("protected") == f"skipped: {reason}"


def test_the_burstable_group_yields_to_a_guaranteed_service_but_keeps_its_neighbours_part(node):
    node.add("web", qos="Guaranteed", **SERVICE, role="service")
    node.add("batch", 500, **HOG, role="batch")
    node.add("neighbour", 500, **QUIET, role="service")
    Rig(node).run(5)
    assert (node.burstable / "cpu.weight").read_text() == "20\n"
    assert (node.burstable / "cpu.idle").read_text() == "0\n"


@pytest.mark.parametrize("fields", [{"annotations": {"qgars/exclude": "true"}}, {"ready": False}])
def test_the_burstable_group_is_not_lowered_with_a_protected_pod_inside(node, fields):
    node.add("web", qos="Guaranteed", **SERVICE, role="service")
    batch = node.add("batch", 500, **HOG, role="batch")
    node.add("protected", 500, **SERVICE, **fields)
    seen = set()
    Rig(node).run(8, each=lambda: seen.add((node.burstable / "cpu.weight").read_text()))
    assert (batch.weight, seen) == (0, {"39\n"})


@pytest.mark.parametrize("interruption", ["pause", "gap"])
def test_a_hurt_pod_is_announced_and_remembered(node, interruption):
    _, batch = node.add_contenders()
    rig = Rig(node).run(5)
    batch.json["status"]["containerStatuses"][0]["restartCount"] = 1
    rig.relist()
    rig.run(1)
    assert (batch.weight, rig.events) == (10, ["PodHurt"])
    if interruption == "pause":
        rig.paused = True
        rig.run(10).paused = False
    else:
        node.advance(10)
        rig.now += 10
    rig.run(10)
    assert (batch.weight, rig.status()["state"]) == (10, "contended")


def test_a_trial_writes_only_while_it_is_on_and_samples_throughout(node):
    node.add_contenders()
    before, seen = node.values(), set()
    rig = Rig(node, mode="trial", trial_period=10).run(4)

    def note():
        snapshot = rig.metrics.snapshot
        seen.add((snapshot.trial.enforcing, node.values() != before, snapshot.state))

    rig.run(20, each=note)
    assert seen == {(True, True, "contended"), (False, False, "contended")}


def test_cpu_idle_can_be_switched_off(node):
    _, batch = node.add_contenders()
    Rig(node, cpu_idle=False).run(5)
    assert batch.weight == 1


def test_memory_protection_reaches_the_root_within_the_budget(tmp_path):
    node = PlainNode(tmp_path / "cgroup", "kind")
    web, batch = node.add_contenders()
    Rig(node).run(40)
    assert (web.read("memory.low"), batch.read("memory.low")) == (32 * MIB, 0)
    for ancestor in (node.burstable, node.kubepods, node.kubepods.parent):
        assert int((ancestor / "memory.low").read_text()) == 32 * MIB


def test_a_crowded_nodes_memory_plan_rolls_out_in_steps_within_the_budget(node):
    pods = [node.add(f"web-{index}", **SERVICE) for index in range(30)]
    rig = Rig(node, adaptive_epoch=False, memory_period=1).run(5)
    lows = [[pod.read("memory.low") for pod in pods]]
    for pod in pods[15:]:
        pod.json["metadata"]["annotations"]["qgars/sla-weight"] = "8"
    rig.relist()
    rig.run(6, each=lambda: lows.append([pod.read("memory.low") for pod in pods]))
    assert max(map(sum, lows)) <= 30 * 32 * MIB
    assert np.count_nonzero(np.diff(lows, axis=0), axis=1).max() == 6
    assert sum(lows[-1][15:]) > 1.5 * sum(lows[-1][:15])


def test_memory_qos_values_are_a_floor_and_come_back(node):
    web, batch = node.add_contenders()
    for path, value in [(web.path, 32), (batch.path, 32), (node.burstable, 64)]:
        (path / "memory.low").write_text(f"{value * MIB}\n")
    (node.kubepods / "memory.low").write_text("max\n")
    rig = Rig(node, memory_budget=0.75).run(40)
    assert web.read("memory.low") > batch.read("memory.low") == 32 * MIB
    assert int((node.burstable / "memory.low").read_text()) == web.read("memory.low") + 32 * MIB
    assert (node.kubepods / "memory.low").read_text() == "max\n"
    rig.stop()
    assert web.read("memory.low") == 32 * MIB


def test_gauges_are_scraped_only_under_contention(node):
    annotations = {"qgars/queue-metric": "depth", "qgars/queue-port": "9000"}
    long, short = (node.add(uid, uid=uid, annotations=annotations, **QUIET) for uid in "ab")
    rig = Rig(node).run(5)
    assert not rig.watched
    long.behave(0.5, 0.5)
    rig.queues = {"a": 40, "b": 0}
    rig.run(12)
    assert (long.weight, short.weight) == (10, 1)
    assert rig.hurried == {"a"}
    backlog = rig.metric("pod_backlog", pod_namespace="default", pod_name="a")
    assert backlog == pytest.approx(0.5 / 0.5, rel=0.01)
    rig.queues = {}
    long.behave(**QUIET)
    rig.run(1)
    assert short.weight == 10


def test_a_waiting_service_is_noticed_among_many_quiet_pods(node):
    batch = node.add("batch", use=1.0, wait=0, role="batch")
    pods = [node.add(f"quiet-{index}", use=0.002, wait=0, role="service") for index in range(110)]
    rig = Rig(node).run(2)
    assert batch.weight == 10
    pods[37].behave(**SERVICE)
    rig.run(3.6)
    assert (batch.weight, {pod.weight for pod in pods}) == (0, {10})


@pytest.mark.parametrize("surging", range(0, 10, 3))
def test_a_quiet_pod_that_surges_ahead_of_a_heavy_one_is_noticed_out_of_turn(node, surging):
    heavy = node.add("heavy", 1000, use=1.1, wait=0.05, role="service")
    pods = [
        node.add(f"light-{index}", 100, use=0.002, wait=0.002, role="service")
        for index in range(110)
    ]
    node.shows_total = True
    node.advance(0)
    rig = Rig(node, light_first=True, adaptive_epoch=False).run(6)
    assert heavy.weight < 10
    pods[surging].behave(1.3, 0.2)
    heavy.behave(0.45, 0.6)
    rig.run(0.35)
    assert heavy.weight == 39


def test_series_leave_with_their_pod_and_names_stay_text(node):
    node.add('we"b\n\\', **SERVICE)
    node.add("batch", **HOG)
    rig = Rig(node).run(5)
    assert 'pod_name="batch"' in rig.scrape()
    node.remove("batch")
    rig.relist()
    assert 'pod_name="batch"' not in rig.run(1).scrape()
    assert rig.metric("managed_pods") == 1


def test_the_backlog_histogram_counts_every_managed_pod_each_epoch(node):
    node.add_contenders()
    epochs = []
    rig = Rig(node).run(10, each=lambda: epochs.append(1))
    assert rig.metric("backlog_count") == rig.metric("backlog_bucket", le="+Inf") == 2 * len(epochs)
    web, hog = 0.2 / 0.15, 0.3 / 0.7
    assert rig.metric("backlog_p95") == pytest.approx(0.95 * web + 0.05 * hog, rel=0.01)
