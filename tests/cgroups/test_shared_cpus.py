import pytest

from tests.cgroups.watched import Watched
from tests.support.plain_node import HOG


def set_cpus(cgroup, cpus):
    (cgroup / "cpuset.cpus.effective").write_text(f"{cpus}\n")


@pytest.fixture
def static(node):
    """16 CPUs under the static CPU manager, which leaves sandboxes every CPU."""
    set_cpus(node.root, "0-15")
    for name, use, cpus in (("db", 3, "2-5"), ("web", 1, "0-1,6-15"), ("job", 5, "0-1,6-15")):
        pod = node.add(name, use=use, wait=0.5, qos="Guaranteed" if name == "db" else "Burstable")
        set_cpus(pod.path, "0-15")
        pod.container("sandbox", cpus="0-15")
        pod.container("app", cpus=cpus)
    return node


def sharing(watched, seconds):
    seen = watched.run(seconds)
    (cpus,), (idle,) = seen.pools.cpus, seen.pools.idle
    return watched.names(seen.pinned), cpus, round(1 - idle / cpus, 3)


def test_exclusive_cpus_and_their_use_are_left_out(static):
    assert sharing(Watched(static), 0.2) == ({"db"}, 12, 0.5)


def test_a_shared_sidecar_does_not_unpin_a_pod(static):
    static.pods["db"].container("proxy", cpus="0-1,6-15")
    assert sharing(Watched(static), 0.2) == ({"db"}, 12, 0.5)


def test_a_neighbour_that_may_run_anywhere_counts_only_while_it_runs(static):
    roamer = static.add("roamer", use=0, wait=0)
    watched = Watched(static)
    assert sharing(watched, 2)[:2] == ({"db"}, 12)
    roamer.use = 1
    seen = watched.run(2)
    assert not seen.pinned.any()
    assert sorted(seen.pools.reach) == [4, 12, 12, 16]


def test_cpusets_are_read_again(static):
    watched = Watched(static)
    watched.run(1)
    for pod in static.pods.values():
        pod.container("app", cpus="0-8")
    assert sharing(watched, 8) == (set(), 9, 1.0)


def test_the_count_follows_hot_plug_confinement_and_a_quota_above(node):
    node.add("job", **HOG)
    watched = Watched(node)
    assert sharing(watched, 0.2) == (set(), 2, 0.35)
    set_cpus(node.root, "0-3,8,10-11")
    assert sharing(watched, 1.1) == (set(), 7, 0.1)
    set_cpus(node.kubepods, "3")
    assert sharing(watched, 1.1) == (set(), 1, 0.7)
    (node.kubepods / "cpu.max").write_text("70000 100000\n")
    assert sharing(watched, 1.1) == (set(), 0.7, 1.0)


@pytest.mark.parametrize(("kubepods", "utilisation"), [("0-3", 0.75), ("2-3", 0.5)])
def test_system_daemons_count_unless_they_have_cpus_of_their_own(node, kubepods, utilisation):
    set_cpus(node.root, "0-3")
    set_cpus(node.kubepods, kubepods)
    node.add("job", use=1, wait=0)
    watched = Watched(node, epoch=1)
    for second in (1, 2):
        (node.root / "cpu.stat").write_text(f"usage_usec {3 * second}000000\n")
        seen = watched.run(1)
    assert seen.pools.utilisation == pytest.approx([utilisation])


def test_pods_in_separate_pools_are_no_rivals_but_for_one_that_may_run_anywhere(node):
    set_cpus(node.root, "0-15")
    for name, use, cpus in (("a", 3, "0-3"), ("b", 1, "0-3"), ("c", 1, "4-15"), ("d", 1, "4-15")):
        node.add(name, use=use, wait=0).container("app", cpus=cpus)
    node.add("roamer", use=0.1, wait=0)
    watched = Watched(node)
    pools, a = watched.run(2).pools, watched.tracker.index_of[node.pods["a"].path]
    assert watched.names(pools.rivals[pools.of_pod[a]]) == {"a", "b", "roamer"}
    assert watched.names(pools.utilisation == 1) == {"a", "b"}


@pytest.mark.parametrize(
    ("rows", "idle"),
    [
        ("cpu0 0 0 0 {a} 0 0 0 9\ncpu1 0 0 0 0 {a} 0 0 9\nintr 1 2\nctxt 3\n", 0.2),
        # As under lxcfs, which numbers a container's CPUs afresh.
        ("cpu0 0 0 0 {a} 0 0 0 9\n", 1),
        ("cpu0 cut sho", 1),
    ],
)
def test_cpu_that_was_stolen_is_not_idle(node, rows, idle):
    """One of two CPUs is used, and each is idle for a tenth of the time."""
    node.add("job", use=1, wait=0)
    node.shows_total = True
    (proc := node.root.parent / "proc").mkdir()
    watched = Watched(node, epoch=1)
    for second in range(4):
        (proc / "stat").write_text("cpu  1 2 3 4 5\n" + rows.format(a=10 * second))
        seen = watched.run(1)
    assert seen.pools.idle == pytest.approx([idle])
    assert seen.pools.capacity(seen.use) == pytest.approx([1 + idle])
