import random
import shutil

import pytest

from qgars_agent.cgroups import cgroupfs
from qgars_agent.cgroups.counters import PodCounters
from qgars_agent.cgroups.throttling import clock_time
from tests.cgroups.watched import Watched
from tests.support.plain_node import SERVICE, PlainNode


@pytest.mark.parametrize("pressure", [True, False])
@pytest.mark.parametrize("level", ["", "scope", "scope/container", "scope/container/a.slice/b"])
def test_throttling_is_seen_at_any_depth_from_the_first_rate(tmp_path, level, pressure):
    node = PlainNode(tmp_path, pressure=pressure)
    web = node.add("web", use=0.2, wait=0.5)
    web.limit(20000)
    web.limit(20000, level)
    web.throttled = 0.5
    watched = Watched(node)
    assert watched.run(0.2).throttled.all()
    assert watched.entry("web").counters.hit_limit


@pytest.mark.parametrize("pressure", [True, False])
def test_a_limit_that_is_not_reached_is_never_presumed_to_throttle(tmp_path, pressure):
    node = PlainNode(tmp_path, pressure=pressure)
    web = node.add("web", **SERVICE)
    web.limit(20000, "scope")
    web.throttled = 0.5
    node.advance(60)  # Before the agent started.
    web.throttled = 0
    watched = Watched(node)
    for _ in range(50):
        assert not watched.run(0.1).throttled.any()
        assert not watched.entry("web").counters.hit_limit


def test_the_verdict_follows_the_cause_of_the_wait(node):
    web = node.add("web", use=0.2, wait=0.4)
    web.limit(20000, "scope")
    watched = Watched(node)
    watched.run(3)
    web.throttled = 0.4
    assert watched.run(0.5).throttled.all()
    watched.run(3)
    web.throttled = 0.05
    assert not watched.run(0.6).throttled.any()
    web.throttled = 0
    watched.run(55)
    assert watched.entry("web").counters.hit_limit
    watched.run(6)
    assert not watched.entry("web").counters.hit_limit


def test_a_container_that_starts_throttled_is_seen_at_once(node):
    web = node.add("web", use=0.01, wait=0)
    watched = Watched(node)
    watched.run(0.6)
    web.limit(20000, "scope/container")
    web.use, web.wait, web.throttled = 0.2, 0.8, 0.8
    assert watched.run(0.1).throttled.all()


def test_quotas_follow_resizes_and_restarts(node):
    web = node.add("web", use=0, wait=0)
    own, first = web.limit(50000), web.limit(30000, "first")
    web.container("sandbox")
    watched = Watched(node)
    watched.run(0.1)
    counters = watched.entry("web").counters
    assert counters.quotas == {own: 50000, first: 30000}
    web.limit(40000)
    shutil.rmtree(first)
    second = web.limit(20000, "second/container")
    watched.run(2)
    assert list(counters.quotas.items()) == [(own, 40000), (second, 20000)]
    for group, text in ((own, "max 100000\n"), (second, "nonsense")):
        (group / "cpu.max").write_text(text)
    watched.run(2)
    assert counters.quotas == {}


def test_many_threads_do_not_inflate_a_little_throttling(node):
    """Sixteen CPUs are throttled together in one period of ten; the rest is contention."""
    web = node.add("web", use=4, wait=0.8)
    scope = web.container("scope")
    (scope / "cpu.max").write_text("500000 100000\n")
    watched = Watched(node)
    for second in range(1, 6):
        book_throttling(scope, second, 1000000)
        for _ in range(10):
            assert not watched.run(0.1).throttled.any()
    assert watched.entry("web").counters.hit_limit


def book_throttling(scope, periods, summed):
    (scope / "cpu.stat").write_text(f"nr_throttled {periods}\nthrottled_usec {periods * summed}\n")


@pytest.mark.parametrize("cpus", [2, 4, 16, 64, 192])
@pytest.mark.parametrize(
    ("held", "every", "wait", "verdict"),
    [(6000, 3, 0.4, False), (6000, 1, 0.6, False), (75000, 1, 0.75, True), (75000, 2, 0.4, True)],
)
def test_the_verdict_is_the_same_on_any_number_of_cpus(node, cpus, held, every, wait, verdict):
    """Threads on all CPUs, limited to a quarter of them, are held for `held` µs in some periods."""
    (node.root / "cpuset.cpus.effective").write_text(f"0-{cpus - 1}\n")
    scope = node.add("web", use=cpus / 5, wait=wait).container("scope")
    (scope / "cpu.max").write_text(f"{cpus * 25000} 100000\n")
    watched, verdicts = Watched(node), []
    for period in range(40):
        book_throttling(scope, period // every, held * cpus)
        verdicts.append(watched.run(0.1).throttled[0])
    assert set(verdicts[10:]) == {verdict}


@pytest.mark.parametrize("threads", [1, 2, 16, 192])
@pytest.mark.parametrize("quota", [5000, 50000, 90000])
def test_busy_threads_are_throttled_from_the_end_of_their_quota(threads, quota):
    held = 100000 - quota / threads
    limit = cgroupfs.CpuLimit(quota, 100000)
    assert clock_time(7 * threads * held, 7, limit) == pytest.approx(7 * held)


@pytest.mark.parametrize("epochs", [1, 2, 10], ids="a period of {} epochs".format)
def test_throttling_that_is_booked_only_as_a_period_ends_holds_steady(node, epochs):
    web = node.add("web", use=0.2, wait=0.8)
    scope = web.container("scope")
    (scope / "cpu.max").write_text(f"{epochs * 20000} {epochs * 100000}\n")
    watched, verdicts = Watched(node), []
    for epoch in range(80):
        (scope / "cpu.stat").write_text(f"throttled_usec {epoch // epochs * epochs * 80000}\n")
        verdicts.append(watched.run(0.1).throttled[0])
    assert all(verdicts[2 * epochs :])


@pytest.mark.parametrize("seed", range(5))
def test_the_larger_cause_decides(node, seed):
    rng, held = random.Random(seed), set()
    for name in map(str, range(8)):
        pod = node.add(name, use=rng.uniform(0.1, 2), wait=rng.uniform(0.05, 0.9))
        pod.limit(round(pod.use * 1e5), "/".join("abc"[: rng.randrange(4)]))
        part = rng.choice([rng.uniform(0, 0.3), rng.uniform(0.7, 1)])
        pod.throttled = part * pod.wait
        held |= {name} if part > 0.5 else set()
    watched = Watched(node, epoch=rng.choice([0.05, 0.1, 0.5]))
    assert watched.names(watched.run(1.5).throttled) == held


def test_a_pod_far_from_its_limit_costs_few_reads(node, monkeypatch):
    web = node.add("web", use=0.02, wait=0.3)
    web.limit(100000)
    web.limit(100000, "scope")
    counters, reads, read = PodCounters(web.path), [], cgroupfs.read
    monkeypatch.setattr(cgroupfs, "read", lambda path: reads.append(path) or read(path))
    for epoch in range(200):
        node.advance(0.1)
        counters.sample(epoch / 10)
    assert 0 < len(reads) < 100
