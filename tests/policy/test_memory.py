"""`memory.low`: the plan, and what the kernel makes of the files that the agent writes."""

import random

import numpy as np
import pytest

from qgars_agent.cgroups import cgroupfs
from qgars_agent.policy.memory import MemoryPlanner, ProtectedUse
from qgars_agent.policy.ranking.shares import Allocation
from tests.support.plain_node import HOG, LAYOUTS, SERVICE, PlainNode
from tests.support.rig import Rig

MIB, GIB = 2**20, 2**30


def planner_for(count, budget=0.5):
    planner = MemoryPlanner(budget, period=5)
    planner.reindex(np.full(count, -1))
    return planner


def plan_of(planner, memory, cpu, urgency, eligible, sla_weight=None):
    """Once the shares, which are the CPU requests times the urgencies, have been averaged."""
    cpu, eligible = np.array(cpu, dtype=float), np.array(eligible, dtype=bool)
    shares = cpu * urgency / (cpu * urgency).sum()
    planner.observe(Allocation(np.zeros(len(cpu)), shares, cpu / cpu.sum(), shares), eligible, 1e3)
    weights = np.ones(len(cpu)) if sla_weight is None else np.array(sla_weight, dtype=float)
    return planner.plan(np.array(memory), weights, eligible)


def test_a_service_gets_the_budgets_part_of_its_own_request_and_a_job_nothing():
    plan = plan_of(planner_for(2), [8 * GIB, GIB], [0.5, 2], [1, 1e-5], [True, False])
    assert plan.tolist() == [4 * GIB, 0]


@pytest.mark.parametrize(("urgency", "sla_weight"), [([3, 1, 1], None), ([1, 1, 1], [3, 1, 1])])
def test_a_share_or_a_weight_tilts_it_at_the_cost_of_batch_works_part(urgency, sla_weight):
    plan = plan_of(planner_for(3), [GIB] * 3, [1, 1, 1], urgency, [True, True, False], sla_weight)
    assert plan.tolist() == [768 * MIB, 512 * MIB, 0]


def test_a_heavy_service_that_goes_behind_loses_no_protection():
    planner, shares = planner_for(3), np.array([0.495, 0.495, 0.01])
    allocation = Allocation(np.zeros(3), shares, np.array([0.05, 0.05, 0.9]), shares)
    planner.observe(allocation, np.array([True, True, False]), 1e3)
    plan = planner.plan(np.full(3, GIB), np.ones(3), np.ones(3, dtype=bool))
    assert plan.tolist() == [512 * MIB] * 3


@pytest.mark.parametrize("seed", range(40))
def test_every_plan_keeps_its_bounds(seed):
    rng = np.random.default_rng(seed)
    count, budget = rng.integers(1, 250), rng.choice([0.05, 0.5, 0.8, 1])
    planner, memory = planner_for(count, budget), rng.choice([0, 1e5, 1e8, 1e10, 1e12], count)
    for _ in range(10):
        memory = (memory * rng.uniform(0.8, 1.2, count)).astype(np.intp)
        eligible = rng.random(count) < rng.choice([0.1, 0.9, 1])
        cpu, urgency, sla_weight = 10 ** rng.uniform([[-3], [-5], [-2]], 2, (3, count))
        plan = plan_of(planner, memory, cpu, urgency, eligible, sla_weight)
        assert (plan <= memory * eligible).all()
        assert plan.sum() <= budget * memory.sum()
        assert not (plan % MIB).any()
        # A neighbour's tilt can take half, and the deadband a tenth of the rest.
        assert (plan >= 0.45 * budget * memory * eligible - MIB).all()


@pytest.mark.parametrize("seed", range(20))
def test_cpu_requests_change_no_plan(seed):
    rng = np.random.default_rng(seed)
    memory, eligible = rng.integers(0, 64 * GIB, 30), rng.random(30) < 0.7
    urgency = np.where(eligible, rng.choice([1, 1, 2, 10], 30), 1e-5)
    one, other = (
        plan_of(planner_for(30), memory, 10 ** rng.uniform(-3, 2, 30), urgency, eligible)
        for _ in range(2)
    )
    assert np.abs(one - other).max() <= MIB


def test_reclaims_overshoot_does_not_wear_a_groups_protection_away():
    use, rng = ProtectedUse(), random.Random(0)
    use.reindex(np.array([-1]))
    use.observe(np.array([GIB]), period_ends=True)
    for second in range(1, 601):
        # It refills to a little over what the group holds, and reclaim takes a batch.
        now = min(GIB, use.counted[0] + rng.randrange(-MIB, MIB // 2))
        use.observe(np.array([now]), period_ends=second % 5 == 0)
    assert use.counted[0] > GIB - 4 * MIB


class MemoryNode(PlainNode):
    """Has `memory.current`, and divides protection as a kernel with memory_recursiveprot does."""

    def set_use(self, pod, used):
        (pod.path / "memory.current").write_text(f"{used}\n")

    def effective(self):
        """Each pod's protection when the whole node is short of memory."""
        used, low = {}, {}
        for pod in self.pods.values():
            size = pod.read("memory.current")
            for group in (pod.path, *pod.path.parents):
                if group == self.root:
                    break
                used[group] = used.get(group, 0) + size
        for group in used:
            low[group] = int((group / "memory.low").read_text())
        found, claim = {}, {group: min(used[group], low[group]) for group in used}
        for group in sorted(used, key=lambda path: len(path.parts)):
            if (parent := group.parent) == self.root:
                found[group] = low[group]
                continue
            claimed = sum(size for other, size in claim.items() if other.parent == parent)
            if claimed > found[parent]:
                found[group] = claim[group] * found[parent] // claimed
            else:
                part = (used[group] - claim[group]) / max(used[parent] - claimed, 1)
                found[group] = claim[group] + int((found[parent] - claimed) * part)
        return {name: found[pod.path] for name, pod in self.pods.items()}

    def spilt(self):
        """The pods that are protected for more than their own file says."""
        lows = {name: pod.read("memory.low") for name, pod in self.pods.items()}
        return {name: size for name, size in self.effective().items() if size > lows[name]}


def node_with(tmp_path, used):
    node = MemoryNode(tmp_path / "cgroup", "systemd")
    web, batch = node.add_contenders(memory="8Gi")
    node.set_use(web, used)
    node.set_use(batch, 20 * GIB)
    return node, web


def test_a_group_follows_what_its_pods_use_of_their_protection(tmp_path):
    node, web = node_with(tmp_path, GIB)
    rig = Rig(node).run(5)
    assert node.effective() == {"web": GIB, "batch": 0}
    for used, protected in [(6 * GIB, 4 * GIB), (100 * MIB, 100 * MIB), (0, 0)]:
        node.set_use(web, used)
        rig.run(1.6)
        assert node.effective() == {"web": protected, "batch": 0}


def test_a_dip_is_followed_within_two_periods(tmp_path):
    node, web = node_with(tmp_path, GIB)
    rig = Rig(node).run(5)
    node.set_use(web, GIB - MIB)
    rig.run(11)
    assert node.effective() == {"web": GIB - MIB, "batch": 0}


def test_a_steady_node_needs_no_more_writes(tmp_path):
    rig = Rig(node_with(tmp_path, GIB)[0]).run(5)
    before = rig.metric("cgroup_writes_total", file="memory.low")
    assert rig.run(20).metric("cgroup_writes_total", file="memory.low") == before == 3


def test_after_systemds_reload_no_group_comes_back_before_its_pods(tmp_path):
    node, _ = node_with(tmp_path, GIB)
    rig, spills = Rig(node).run(5), []
    for _ in range(4):
        for file in node.root.rglob("memory.low"):
            file.write_text("0\n")
        rig.run(7.3, each=lambda: spills.extend(node.spilt()))
        assert (spills, node.effective()["web"]) == ([], GIB)


def test_a_service_that_loses_readiness_keeps_its_protection(tmp_path):
    node, web = node_with(tmp_path, GIB)
    rig = Rig(node).run(5)
    web.json["status"]["conditions"] = [{"type": "Ready", "status": "False"}]
    rig.relist()
    assert rig.run(2).reason("web") == "skipped: not ready"
    assert node.effective()["web"] == GIB


@pytest.mark.parametrize(
    ("in_pod", "above", "low"), [(8, 9, 0), ("max", "max", 0), (1, 9, 4), (8, 0, 4)]
)
def test_a_pod_that_the_kubelet_protects_by_memory_min_is_left_to_it(tmp_path, in_pod, above, low):
    node, web = node_with(tmp_path, 8 * GIB)
    for group, size in ((web.path, in_pod), (node.burstable, above), (node.kubepods, above)):
        (group / "memory.min").write_text(f"{size if size == 'max' else size * GIB}\n")
    rig = Rig(node).run(5)
    assert web.read("memory.low") == low * GIB
    assert rig.metric("cgroup_writes_total", file="memory.low") == (3 if low else 0)


def add_random(node, name, rng):
    qos = rng.choice(["Guaranteed", "Burstable", "Burstable", "BestEffort"])
    request = 0 if qos == "BestEffort" else rng.choice([64, 512, 8192]) * MIB
    role = rng.choice(["service", "service", "batch", None])
    millis = 0 if qos == "BestEffort" else rng.choice([100, 1000])
    pod = node.add(name, millis, qos=qos, role=role, memory=str(request), **SERVICE)
    pod.request, pod.batch = request, role == "batch"
    node.set_use(pod, rng.choice([8, 256, 16384]) * MIB)


def change(node, rng):
    name = rng.choice([name for name in node.pods if name != "hog"])
    annotations = node.pods[name].json["metadata"]["annotations"]
    match rng.randrange(4):
        case 0:
            node.remove(name)
            add_random(node, f"{name}x", rng)
        case 1:
            annotations["qgars/exclude"] = rng.choice(["true", "false"])
        case _:
            for pod in rng.sample(list(node.pods.values()), len(node.pods) // 2):
                pod.json["metadata"]["annotations"]["qgars/sla-weight"] = rng.choice(["1", "10"])


@pytest.mark.parametrize("seed", range(6))
def test_no_write_ever_lets_protection_spill(tmp_path, monkeypatch, seed):
    """Checked after every single write, since the agent may be killed between any two."""
    rng = random.Random(seed)
    node = MemoryNode(tmp_path / "cgroup", list(LAYOUTS)[seed % len(LAYOUTS)])
    hog = node.add("hog", 1000, role="batch", **HOG)
    hog.request, hog.batch = 64 * MIB, True
    node.set_use(hog, 20 * GIB)
    for index in range(rng.choice([4, 20])):
        add_random(node, f"pod-{index}", rng)
    write, sound, checks = cgroupfs.write, True, 0

    def checked(path, value):
        nonlocal sound, checks
        write(path, value)
        if path.name == "memory.low":
            spilt = node.spilt()
            # A pod that has gone leaves a surplus, which the groups' next writes take away.
            assert not (spilt and sound), spilt
            sound, checks = not spilt, checks + 1

    monkeypatch.setattr(cgroupfs, "write", checked)
    rig = Rig(node, memory_period=1, light_first=seed % 2 == 1).run(3)
    for _ in range(5):
        change(node, rng)
        sound = not node.spilt()
        rig.relist()
        rig.run(0.01)
        assert not node.spilt()
        rig.run(rng.uniform(0.2, 2))
    rig.run(4)
    for name, protected in node.effective().items():
        pod = node.pods[name]
        excluded = pod.json["metadata"]["annotations"].get("qgars/exclude") == "true"
        most = 0 if pod.batch or excluded else min(pod.request, pod.read("memory.current"))
        assert most / 6 <= protected <= most
    assert rig.stop()
    assert checks
    assert not any(node.effective().values())
