"""The history's files: their bounds, and a disk that is full, stalled or damaged."""

import errno
import random
import shutil
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from qgars_agent.history import store as store_module
from qgars_agent.history.answer import MOST_LISTED
from qgars_agent.history.explain import explain
from qgars_agent.history.interval import ROW, Interval
from qgars_agent.history.query import KEPT_SECONDS, PodRecord, Query
from qgars_agent.history.segment import SegmentWriter
from qgars_agent.history.store import MOST_UNWRITTEN, HistoryStore
from tests.deploy.tools import CHECKOUT
from tests.support.history_rig import NOON
from tests.support.kubelet import wait_for

WEB = PodRecord("web", "shop", "web-1", "deployment", "web", "service")
EVER = Query("shop", "pod", "web-1", 0, 2 * NOON)


def interval(number, *others):
    """`web-1` waits half of the time, and the others are lowered throughout."""
    rows = np.zeros(1 + len(others), ROW)
    rows["pod"], rows["used"], rows["waited"][0] = np.arange(len(rows)), 1000, 5000
    rows["ahead"][0], rows["kubelet_weight"][1:] = True, 10
    rows["lowered"][1:] = rows["lowered_until"][1:] = 10_000
    return Interval(NOON + 10 * number, 10.0, True, True, ["a reason"], rows, [WEB, *others])


def job(number, workload="nightly"):
    return PodRecord(f"uid-{number}", "shop", f"job-{number}", "cronjob", workload, "batch")


@pytest.fixture
def store(tmp_path, errors):
    return HistoryStore(tmp_path, errors.append, lambda: NOON)


def write(store, intervals):
    for each in intervals:
        store.add(each)
        store.flush()


def kept(store):
    """The numbers of the intervals that can be read."""
    return [round((start - NOON) / 10) for block in store.blocks(EVER) for start in block.start]


def test_a_file_of_version_1_still_opens(store):
    store.folder.mkdir()
    shutil.copy(CHECKOUT / "tests/data/history.v1", store.folder / f"{NOON}-0.v1")
    (episode,) = explain(store, EVER._replace(name="job-0")).episodes

    assert (episode.start, episode.lowered_seconds, episode.cores) == (NOON, 30, pytest.approx(0.1))
    assert (episode.kubelet_weight, episode.lowered_for) == (10, ["shop/web-1"])


def test_old_files_expire_whatever_their_version(store):
    write(store, map(interval, range(3)))
    (store.folder / f"{NOON}-0.v2").write_bytes(next(store.folder.iterdir()).read_bytes())
    (notes := store.folder / "notes.txt").write_text("somebody's")
    assert kept(store) == [0, 1, 2]

    store.clock = lambda: NOON + KEPT_SECONDS + 700
    write(store, [interval(8710)])
    assert (kept(store), len(list(store.folder.iterdir())), notes.exists()) == ([8710], 2, True)


def test_the_oldest_files_go_when_there_are_too_many_bytes(store, monkeypatch):
    monkeypatch.setattr(store_module, "MOST_BYTES", 1000)
    write(store, map(interval, range(0, 1200, 60)))

    assert 1000 // 2 < sum(path.stat().st_size for path in store.folder.iterdir()) < 1300
    assert kept(store) == list(range(0, 1200, 60))[-len(kept(store)) :]


def test_damage_loses_only_the_intervals_that_it_touches(store):
    write(store, (interval(number, job(number)) for number in range(20)))
    store.stop()
    (path,), rng = store.folder.iterdir(), random.Random(0)
    sound = path.read_bytes()
    for at in range(0, len(sound), 23):
        path.write_bytes(sound[:at] + rng.randbytes(8) + sound[at + 8 :])
        answer = explain(store, EVER._replace(kind="cronjob", name="nightly"))
        assert answer.totals.pods == len(kept(store)) >= 19

    lengths = []
    for at in range(0, len(sound), 97):
        path.write_bytes(sound[:at])
        lengths.append(len(kept(store)))
    assert lengths == sorted(lengths)
    assert set(lengths) == set(range(21))


def test_a_folder_that_somebody_deletes_begins_again(store):
    write(store, map(interval, range(3)))
    shutil.rmtree(store.folder)
    write(store, map(interval, range(3, 5)))

    assert kept(store) == [3, 4]


def test_a_clock_that_steps_back_loses_nothing(store):
    write(store, map(interval, [100, 101, 5, 6]))

    assert kept(store) == [5, 6, 100, 101]


@pytest.mark.parametrize("fault", ["torn writes", "the journal's room"])
def test_a_full_disk_is_caught_up_with(store, errors, logs, monkeypatch, tmp_path, fault):
    def write_half(self, data):
        with self._path.open("ab") as file:
            file.write(data[: len(data) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    write(store, [interval(0)])
    if fault == "torn writes":
        monkeypatch.setattr(SegmentWriter, "_write", write_half)
    else:
        monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=2**20))
    write(store, (interval(number, job(number)) for number in range(1, 6)))
    assert kept(store) == list(range(6))
    assert "cannot write" in explain(store, EVER).problem

    monkeypatch.undo()
    write(store, [interval(6)])
    assert kept(HistoryStore(tmp_path, errors.append)) == list(range(7))
    assert ([entry["event"] for entry in logs], store.problem) == (
        ["failure", "failure cleared"],
        None,
    )
    assert set(errors) == {"history"}


def test_a_stalled_disk_holds_up_nobody_and_bounds_the_memory(store, running, monkeypatch):
    stalled, answers, append = threading.Event(), threading.Event(), SegmentWriter.append

    def stall(*arguments):
        stalled.set()
        assert answers.wait(60)
        append(*arguments)

    monkeypatch.setattr(SegmentWriter, "append", stall)
    running(store).add(interval(0))
    assert stalled.wait(60)
    for number in range(1, 300):
        store.add(interval(number))
    latest = list(range(300 - MOST_UNWRITTEN, 300))
    assert kept(store) == latest

    answers.set()
    wait_for(lambda: not store._waiting())
    assert kept(store) == [0, *latest]


def test_thousands_of_jobs_are_all_counted_and_the_latest_listed(store):
    def jobs(number):
        """Thirty of one CronJob, and thirty that each are a workload."""
        first = range(60 * number, 60 * number + 30)
        return *map(job, first), *(job(n + 30, f"once-{n}") for n in first)

    write(store, (interval(number, *jobs(number)) for number in range(100)))
    answer = explain(store, EVER._replace(kind="cronjob", name="nightly"))

    assert (answer.totals.pods, answer.totals.episodes) == (3000, 3000)
    assert (answer.totals.lowered, answer.totals.unwatched) == (30_000, 0)
    assert len(answer.pods) == len(answer.episodes) == MOST_LISTED
    assert answer.episodes[-1].end == NOON + 1000
    neighbours = explain(store, EVER).worst_wait.neighbours
    assert {each.workload: round(each.cores, 2) for each in neighbours} == {
        "cronjob/nightly": 3,
        "3000 small workloads": 3,
    }


@pytest.mark.parametrize("seed", range(5))
def test_episodes_are_the_runs_of_lowered_intervals(store, seed):
    """They cross blocks and files, and end after three intervals that are not lowered."""
    rng = random.Random(seed)
    lowered = [number for number in range(200) if rng.random() < 0.3]
    for number in range(200):
        each = interval(number, job(0))
        each.rows["lowered"] *= number in lowered
        write(store, [each])
    starts = [n for n in lowered if not any(n - 4 <= other < n for other in lowered)]
    episodes = explain(store, EVER._replace(name="job-0")).episodes

    assert [each.start for each in episodes] == [NOON + 10 * number for number in starts]
    assert sum(each.lowered_seconds for each in episodes) == 10 * len(lowered)
