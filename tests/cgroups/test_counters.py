"""Totals that jump, as they do when a checkpoint is restored."""

import pytest

from qgars_agent.cgroups.counters import PodCounters
from tests.support.plain_node import PlainNode

USAGE, PRESSURE, THROTTLED = range(3)


@pytest.mark.parametrize(("cpus", "use"), [(2, 1.5), (192, 190)])
@pytest.mark.parametrize("seconds", [3600, -3600])
@pytest.mark.parametrize("total", [USAGE, PRESSURE, THROTTLED])
def test_a_jump_shows_in_no_sample(tmp_path, cpus, use, seconds, total):
    node = PlainNode(tmp_path / "cgroup")
    (node.root / "cpuset.cpus.effective").write_text(f"0-{cpus - 1}\n")
    pod = node.add("job", use=use, wait=0.3)
    pod.limit(100_000)
    node.advance(10_000)
    counters = PodCounters(pod.path)
    counters.sample(0)
    for epoch in range(1, 30):
        if epoch == 10:
            pod.totals = tuple(t + seconds * (i == total) for i, t in enumerate(pod.totals))
        node.advance(0.1)
        assert counters.sample(epoch / 10) == pytest.approx((use, 0.3), rel=1e-3)
        assert not counters.hit_limit
    counters.close()
