"""Rules 1, 2 and 7 on random nodes, in a closed loop with the model in `scheduler.py`.

`RULE_SEEDS=1000` runs more nodes. Demand changes on any tick, and the policy sees it only when an
epoch ends. Each test says what lag it allows for that.
"""

import os
from types import SimpleNamespace

import numpy as np
import pytest

from qgars_agent.kube.kubelet_weight import kubelet_weight
from qgars_agent.policy.inputs import Observation, PodTable
from qgars_agent.policy.node_policy import NodePolicy
from qgars_agent.policy.pace import epoch_seconds
from qgars_agent.policy.pools import Pools
from qgars_agent.policy.ranking.window import rank_by_sort
from qgars_agent.policy.settings import PolicySettings
from tests.policy.scheduler import IDLE, Scheduler

SEEDS = range(int(os.environ.get("RULE_SEEDS", "40")))
TICK = 0.1
TICKS = 400
# Work that has waited for longer is given up.
PATIENCE_SECONDS = 1.0
PEAK_SECONDS = 30.0
# The longest that the floor lets a pod go without, if the pod can make up for it afterwards.
LONGEST_DEBT_SECONDS = 3.2


def random_pods(rng, cpus, *, weighted, count=None):
    count = count or rng.integers(2, rng.choice([7, 25, min(16 * cpus, 251)], p=[0.45, 0.25, 0.3]))
    qos = rng.choice(["guaranteed", "burstable", "besteffort"], count, p=[0.2, 0.55, 0.25])
    role = rng.choice(["service", "batch", "unknown"], count, p=[0.5, 0.35, 0.15])
    role[:2] = "service", rng.choice(["service", "batch"], p=[0.3, 0.7])
    state = rng.choice(["", "unready", "critical", "excluded"], count, p=[0.85, 0.05, 0.05, 0.05])
    parts = rng.lognormal(0, 1.3, count) * (qos != "besteffort")
    millis = np.ceil(parts / max(parts.sum(), 1e-9) * rng.uniform(0.3, 1) * cpus * 100) * 10
    protected = (state == "excluded") | (state == "unready") & (role != "batch")
    return PodTable(
        uid=tuple(f"pod-{i}" for i in range(count)),
        workload=tuple(f"workload-{i}" for i in range(count)),
        request=millis / 1000,
        sla_weight=rng.choice([0.1, 0.5, 1, 1, 2, 10, 100], count) if weighted else np.ones(count),
        managed=~protected & (state != "critical"),
        own=np.zeros(count, dtype=bool),
        may_go_behind=rng.random(count) < 0.85,
        protected=protected,
        batch=role == "batch",
        service=role == "service",
        ready=state != "unready",
        restarts=np.zeros(count, dtype=np.intp),
        exec_probe=rng.random(count) < 0.15,
        guaranteed=qos == "guaranteed",
        burstable=qos == "burstable",
    )


def random_demand(rng, cpus, request, *, job):
    """A pod's threads, and the cores of new work on each tick."""
    threads = int(rng.choice([1, 4, np.ceil(2 * request + 0.1), cpus, cpus]).clip(1, cpus))
    light, heavy = rng.uniform(0.01, 0.1), min(rng.uniform(0.4, 1.5) * max(request, 1), threads)
    levels = [0, light, heavy, threads]
    usual = rng.choice(levels, p=[0.1, 0, 0.1, 0.8] if job else [0.1, 0.45, 0.4, 0.05])
    demand = np.full(TICKS, float(usual))
    for start in rng.integers(0, TICKS, rng.choice([0, 0, 1, 3])):
        demand[start : start + rng.choice([3, 10, 40, 150])] = rng.choice(levels)
    return threads, demand


def light_beside_heavy(rng, cpus, table, threads, demand):
    """Chance alone seldom gives `light_first` a node to act on."""
    table.request[:2] = 0.1, 0.7 * cpus
    table.request[2:] *= 0.25
    table.burstable[:2], table.guaranteed[:2] = True, False
    if rng.random() < 0.3:
        pod = rng.integers(2)
        table.burstable[pod], table.guaranteed[pod] = False, True
    table.service[1], table.batch[1] = True, False
    threads[:2] = cpus
    demand[:, :2] = 0.06, rng.uniform(0.55, 0.85) * cpus
    demand[:, 2:] *= np.where(table.batch[2:], 1, 0.1)
    demand[rng.integers(150, 300) :, 0][: rng.choice([5, 40, 100])] = rng.uniform(0.3, 1) * cpus


def job_pauses_in_a_group(rng, cpus, table, threads, demand):
    """The hardest case for the `burstable` group: its job pauses while pods outside want more."""
    table.request[:3] = cpus * np.array([0.05, 0.4, 0.25])
    table.request[3:] *= 0.3
    table.burstable[:3], table.guaranteed[:3] = (True, True, False), (False, False, True)
    table.service[:3], table.batch[:3] = (True, False, True), (False, True, False)
    threads[:3] = demand[:, :3] = cpus
    demand[rng.integers(100, 300) :, 1][:40] = 0
    table.protected[0] = rng.random() < 0.5
    table.managed[0] = not table.protected[0]


def random_ranker(rng):
    def rank(urgency, sizes):
        return np.append(rng.permutation(int(sizes)), np.arange(int(sizes), len(urgency)))

    return rank


def random_node(seed):
    rng = np.random.default_rng(seed)
    cpus = int(rng.choice([2, 2, 4, 8, 16, 64, 192]))
    light_first, weighted = bool(seed & 1), bool(seed & 2)
    has_pressure = rng.random() < 0.75
    table = random_pods(rng, cpus, weighted=weighted)
    count = len(table.uid)
    jobs = table.batch | ~table.service & (rng.random(count) < 0.5)
    pods = [random_demand(rng, cpus, r, job=j) for r, j in zip(table.request, jobs, strict=True)]
    threads, demand = (np.array(column).T for column in zip(*pods, strict=True))
    if light_first and not weighted:
        light_beside_heavy(rng, cpus, table, threads, demand)
    elif seed % 8 == 0 and count > 2:
        job_pauses_in_a_group(rng, cpus, table, threads, demand)
    settings = PolicySettings(light_first=light_first, cpu_idle=bool(rng.random() < 0.8))
    ranker = random_ranker(rng) if rng.random() < 0.3 else rank_by_sort
    return simulate(rng, cpus, table, threads, demand, settings, ranker, has_pressure)


def simulate(rng, cpus, table, threads, demand, settings, ranker=rank_by_sort, has_pressure=True):
    """Each array has a row for each tick."""
    count = len(table.uid)
    spread = rng.choice([1, 2, 2, 8, 16], count)
    scheduler = Scheduler(cpus, table.guaranteed, table.burstable, threads, spread)
    policy = NodePolicy(settings, ranker)
    policy.reindex(np.full(count, -1))

    kubelet = np.array([kubelet_weight(round(1000 * cores)) for cores in table.request])
    kubelet_group = kubelet_weight(round(1000 * table.request[table.burstable].sum()))
    weight, group, length, start, epoch = kubelet, kubelet_group, 1, 0, 0
    backlog, twin_backlog, rows = np.zeros(count), np.zeros(count), []
    peak = np.zeros(count)
    for tick, work in enumerate(demand):
        most = work * PATIENCE_SECONDS / TICK
        backlog, twin_backlog = (np.minimum(b + work, most) for b in (backlog, twin_backlog))
        want = np.minimum(backlog, threads)
        got = scheduler.run(weight, group, want)
        twin = scheduler.run(kubelet, kubelet_group, twin_backlog)
        backlog, twin_backlog = backlog - got, twin_backlog - twin
        peak = np.maximum(peak * np.exp(-TICK / PEAK_SECONDS), got)
        starved = (weight < kubelet) & table.burstable & (want > 0)
        supposed = np.where(starved, np.maximum(want, peak), want)
        rows.append(
            {
                "epoch": epoch,
                "weight": weight,
                "group": group,
                "want": want,
                "got": got,
                "wait": scheduler.pressure(weight, want, got, length * TICK),
                # What the kubelet's weights would give on this tick.
                "due": scheduler.run(kubelet, kubelet_group, want),
                # The same, if lowered Burstable pods wanted their recent peak until they pause.
                "due_at_peak": scheduler.run(kubelet, kubelet_group, supposed),
                # What the pod gets on the same node with no agent, where other queues build up.
                "twin": twin,
            }
        )
        if tick + 1 - start < length:
            continue
        use, wait = (np.mean([row[key] for row in rows[start:]], axis=0) for key in ("got", "wait"))
        seen = Observation(
            seconds=length * TICK,
            use=use,
            wait=wait if has_pressure else None,
            throttled=np.zeros(count, dtype=bool),
            pools=Pools.one(cpus, use),
            queue=np.full(count, np.nan),
            weight=weight,
            kubelet_weight=kubelet,
            kubelet_burstable_weight=kubelet_group,
        )
        decision = policy.step(table, seen)
        weight, group = decision.weight, decision.burstable_weight
        length = round(epoch_seconds(settings, decision.pace) / TICK)
        start, epoch = tick + 1, epoch + 1
    return SimpleNamespace(
        **{key: np.array([row[key] for row in rows]) for key in rows[0]},
        table=table,
        cpus=cpus,
        threads=threads,
        demand=demand,
        kubelet=kubelet,
        kubelet_group=kubelet_group,
        light_first=settings.light_first,
        has_pressure=has_pressure,
    )


@pytest.fixture(scope="module", params=SEEDS)
def node(request):
    return random_node(request.param)


def over(seconds, cores):
    """Core-seconds in each window of that length."""
    total = np.vstack([np.zeros(cores.shape[1]), cores.cumsum(axis=0)]) * TICK
    ticks = round(seconds / TICK)
    return total[ticks:] - total[:-ticks]


def unanswered(node):
    """The ticks from a change of demand until the policy has seen one whole epoch of it."""
    late = np.zeros(TICKS, dtype=bool)
    for tick in 1 + np.flatnonzero(np.diff(node.demand, axis=0).any(axis=1)):
        late[tick:] |= node.epoch[tick:] <= node.epoch[tick - 1] + 1
    return late[:, None]


def assert_at_least(value, least, where=True):
    short = np.where(where, least - value, 0)
    tick, pod = np.unravel_index(short.argmax(), short.shape)
    least = np.broadcast_to(least, short.shape)
    assert short.max() < 1e-6, (
        f"pod {pod}, tick {tick}: {value[tick, pod]:.3f} < {least[tick, pod]:.3f}"
        f" ({np.count_nonzero(short >= 1e-6)} times)"
    )


def declared_part(table):
    return np.minimum(table.sla_weight / table.sla_weight[~table.batch].max(), 1)


def test_no_weight_is_above_the_kubelets(node):
    assert_at_least(node.kubelet - node.weight, 0)
    assert (node.weight >= IDLE).all()
    assert (node.group >= 1).all()
    assert (node.group <= node.kubelet_group).all()


def test_critical_excluded_and_unready_pods_keep_their_weight(node):
    assert_at_least(node.weight, node.kubelet, ~node.table.managed)


def test_a_request_stays_a_promise(node):
    """No lag. A pod whose demand rises in the 10 s may go without for one second of them.

    One whose demand falls may do so before it has made up for a shortfall, and stays short by that.
    """
    promised = np.minimum(np.minimum(node.table.request, node.want), node.twin)
    change = np.diff(node.demand, axis=0, prepend=node.demand[:1])
    rises, falls = over(10, change > 0) > 0, over(10, change < 0) > 0
    # To the policy, a job that has worked off its queue is one whose demand has fallen.
    falls |= ~node.table.service & (over(10, np.diff(node.want, axis=0, prepend=0) < 0) > 0)
    most = promised.max(axis=0)
    spare = np.select([falls, rises], [LONGEST_DEBT_SECONDS * most, most], 0.1 * over(10, promised))
    assert_at_least(over(10, node.got), over(10, promised) - spare)


def test_excluded_and_unready_pods_never_get_less(node):
    """No lag: this holds on every tick."""
    assert_at_least(node.got, node.due, node.table.protected)


def test_a_kept_pod_has_its_share(node):
    """To within 1%. The lag is that of `unanswered`, with one exception.

    A starved pod cannot show that it now wants less than before. So the CPU that it would have left
    to its group reaches the other members only as its peak fades, over `PEAK_SECONDS`.
    """
    kept = (node.weight == node.kubelet) & ~unanswered(node)
    assert_at_least(node.got, 0.99 * node.due_at_peak, kept)


def test_a_service_is_lowered_no_further_than_declared(node):
    """No lag. With nothing declared, that is not at all. Weights are rounded to whole numbers."""
    table = node.table
    may_go_behind = node.light_first & table.may_go_behind
    assert_at_least(node.weight, 1, table.service)
    least = node.kubelet * declared_part(table) - 0.5
    assert_at_least(node.weight, least, table.service & ~may_go_behind)


def test_light_first_costs_a_service_none_of_its_cpu(node):
    """In any 3 s it gets 95% of what it would have, less what `unanswered` ticks cost it."""
    table = node.table
    due = np.minimum(node.twin, node.due)
    lag = over(3, np.maximum(due - node.got, 0) * unanswered(node))
    first_tier = table.service & (declared_part(table) == 1)
    assert_at_least(over(3, node.got), 0.95 * over(3, due) - lag, first_tier)
