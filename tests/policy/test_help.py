"""The other half of the rules: a service that waits is helped, by weights that stay put.

A policy that writes nothing passes every test in `test_rules.py`, and fails these.
"""

from dataclasses import replace

import numpy as np
import pytest

from qgars_agent.policy.settings import PolicySettings
from tests.policy.scheduler import IDLE
from tests.policy.test_rules import TICK, TICKS, random_pods, simulate

SETTLED = round(6 / TICK)
pytestmark = pytest.mark.parametrize(
    ("cpus", "count"), [(2, 6), (4, 30), (16, 48), (32, 110), (64, 250), (192, 250)]
)


def steady_node(cpus, count, busy, jobs, **settings):
    """Services of every size and QoS class, whose load wavers by a fifth, and then the Jobs."""
    rng = np.random.default_rng(count)
    table, batch = random_pods(rng, cpus, weighted=False, count=count), np.arange(count) < jobs
    load = rng.lognormal(0, 1.6, count) * ~batch
    load *= busy * cpus / load.sum()
    guaranteed = (rng.random(count) < 0.2) & ~batch
    burstable = ~guaranteed & (batch | (load > 0.1) | (rng.random(count) < 0.9))
    request = np.where(batch, cpus * rng.uniform(0.02, 0.1, count), np.maximum(load, 0.03))
    table = replace(
        table,
        request=request.round(2) * (guaranteed | burstable),
        **dict.fromkeys(("managed", "ready", "may_go_behind"), np.ones(count, dtype=bool)),
        **dict.fromkeys(("protected", "exec_probe"), np.zeros(count, dtype=bool)),
        batch=batch,
        service=~batch,
        guaranteed=guaranteed,
        burstable=burstable,
    )
    threads = np.where(batch, cpus, np.minimum(np.ceil(2 * load + 1), cpus))
    demand = np.where(batch, cpus, load * rng.uniform(0.8, 1.2, (TICKS, count)))
    return simulate(rng, cpus, table, threads, demand, PolicySettings(**settings)), load


def writes_a_minute(node):
    weights = np.column_stack([node.weight, node.group])[SETTLED:]
    return np.count_nonzero(np.diff(weights, axis=0)) * 60 / (len(weights) * TICK)


def test_jobs_of_any_request_are_idle_and_services_get_all_they_want(cpus, count):
    node, load = steady_node(cpus, count, 0.45, jobs=3)
    assert (node.weight[SETTLED:, :3] == IDLE).all()
    assert (node.weight[:, 3:] == node.kubelet[3:]).all()
    # A BestEffort pod meets the whole `burstable` group, which must stay heavy for its services.
    got, without = (cores[SETTLED:].mean(axis=0) for cores in (node.got, node.twin))
    assert (
        got >= np.minimum(0.97 * load, np.where(node.table.request, np.inf, 1.3 * without))
    ).all()
    assert writes_a_minute(node) <= 30


def test_heavy_services_go_behind_light_ones_and_keep_their_cpu(cpus, count):
    node, load = steady_node(cpus, count, 0.8, jobs=0, light_first=True)
    a_core = node.weight[SETTLED:] / np.maximum(load, 1)
    assert np.median(a_core[:, load > 0.5], axis=0).max() <= 8
    assert (node.weight[:, load < 0.1] == node.kubelet[load < 0.1]).all()
    assert (node.got[SETTLED:].mean(axis=0) >= 0.97 * load).all()
    assert writes_a_minute(node) <= 30
