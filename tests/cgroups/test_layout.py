"""Against the files of a real 1.36 node."""

import errno
import os
import re
from pathlib import Path

import numpy as np
import pytest

from qgars_agent.cgroups import layout
from qgars_agent.cgroups.tracker import PodTracker
from qgars_agent.kube.podlist import PodCache, PodListReader
from tests.support.plain_node import SERVICE, PlainNode

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture
def tracker(tmp_path):
    dump = (DATA / "own-1.36-cgroups.txt").read_text()
    for name, content in re.findall(r"^==> (.*)\n((?:(?!==>).*\n)*)", dump, re.MULTILINE):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    pods = PodCache(pytest.fail).update(
        PodListReader().read((DATA / "own-1.36-pods.json").read_bytes())
    )
    tracker = PodTracker(tmp_path, tmp_path / "proc", None)
    tracker.refresh(pods, 0)
    return tracker


def test_every_live_pod_is_found_with_the_weight_that_the_kubelet_gave_it(tracker):
    assert [pod.name for pod in tracker.absent] == ["finished"]
    skipped = {r.pod.name: r.skipped for r in tracker.tracked if r.skipped}
    assert skipped == {"unready": "not ready", "leaving": "terminating"}
    on_disk = [int((r.cgroup.path / "cpu.weight").read_text()) for r in tracker.tracked]
    assert tracker.kubelet_weights.tolist() == on_disk
    assert tracker.burstable_spec_weight == int(
        (tracker.burstable_group / "cpu.weight").read_text()
    )


def observe(tracker, now):
    count = len(tracker.tracked)
    return tracker.observe(now, 1, np.full(count, np.nan), np.zeros(count, dtype=bool), 1)


def test_rates_come_from_the_totals(tracker):
    index, web = next((i, r) for i, r in enumerate(tracker.tracked) if r.pod.name == "web")
    observe(tracker, 10)
    for file, key, more in [
        ("cpu.stat", "usage_usec ", 500_000),
        ("cpu.pressure", "total=", 10**6),
    ]:
        path = web.cgroup.path / file
        head, _, rest = path.read_text().partition(key)
        total, _, tail = rest.partition("\n")
        path.write_text(f"{head}{key}{int(total) + more}\n{tail}")
    seen = observe(tracker, 12)
    assert (seen.use[index], seen.wait[index], seen.use.sum()) == (0.25, 0.5, 0.25)


def test_enodev_drops_the_pod_without_failing_the_epoch(tracker, monkeypatch):
    def removed(*args):
        raise OSError(errno.ENODEV, "No such device")

    open_before = len(list(Path("/proc/self/fd").iterdir()))
    monkeypatch.setattr(os, "pread", removed)
    assert not observe(tracker, 1).use.any()
    assert not any(entry.counters.populated for entry in tracker.tracked)
    # Fewer is no fault: what an earlier test left open may be collected at any moment.
    assert len(list(Path("/proc/self/fd").iterdir())) <= open_before


def test_of_two_kubepods_groups_the_one_with_our_pods_is_chosen(tmp_path):
    PlainNode(tmp_path, "cgroupfs").add("other", uid="theirs", **SERVICE)
    ours = PlainNode(tmp_path, "kind")
    ours.add("web", uid="ours-1", **SERVICE)
    assert layout.locate(tmp_path, {"ours-1"}) == ours.kubepods
