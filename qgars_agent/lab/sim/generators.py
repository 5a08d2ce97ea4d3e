"""Random systems. No constant is fitted to a result: docs/contributing/paper.md explains each."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from qgars_agent.lab.sim.workload import Workload
from qgars_agent.policy.arrays import Floats, Ints

SLA_TIERS = (1.0, 2.0, 4.0)
LOAD = 0.7
SHOCK_START, SHOCK_END, HORIZON = 300, 900, 1500

_RESOURCES = 3
_WORK_SIGMA = 1.0
_CROSS_EDGE = 0.5
_CALM_ALPHA, _SHOCK_ALPHA = 0.25, 1.5
_MEAN_UPTIME, _MEAN_REPAIR = 120.0, 30.0
_MEAN_TASK_STEPS = 10.0


@dataclass(frozen=True)
class Batch:
    """Three workflows of the paper's shape, released together on four nodes."""

    alpha: float

    def __call__(self, rng: Generator) -> Workload:
        workflows, nodes = 3, 4
        sizes, widths = rng.integers(10, 51, workflows), rng.integers(2, 9, workflows)
        workflow, edges = draw_dags(rng, sizes, widths)
        node, predicted = _place(rng, len(workflow), nodes)
        weight = rng.choice(SLA_TIERS, workflows)
        duration = predicted * lognormal(rng, np.full(len(node), self.alpha))
        release = np.zeros(workflows)
        return Workload(nodes, release, weight, workflow, node, predicted, duration, edges)


@dataclass(frozen=True)
class ShockedStream:
    """Small workflows arrive at three nodes, which fail and mispredict during the shock."""

    warm_up: int = 0
    """Calm steps before step 0. The workload's clock starts with them."""

    def __call__(self, rng: Generator) -> Workload:
        nodes, smallest, largest = 3, 2, 6
        end = self.warm_up + HORIZON
        mean_work = _MEAN_TASK_STEPS * (smallest + largest) / 2
        workflows = max(1, rng.poisson(end * nodes * LOAD / mean_work))
        release = np.sort(rng.uniform(0, end, workflows))
        sizes = rng.integers(smallest, largest + 1, workflows)
        workflow, edges = draw_dags(rng, sizes, rng.integers(1, 3, workflows))
        node, predicted = _place(rng, len(workflow), nodes)
        predicted *= _MEAN_TASK_STEPS
        step = release - self.warm_up
        shocked = (step >= SHOCK_START) & (step < SHOCK_END)
        alpha = np.where(shocked, _SHOCK_ALPHA, _CALM_ALPHA)
        duration = predicted * lognormal(rng, alpha[workflow])
        weight = rng.choice(SLA_TIERS, workflows)
        switches = [self.warm_up + _draw_outages(rng) for _ in range(nodes)]
        return Workload(
            *(nodes, release, weight, workflow, node, predicted, duration, edges),
            switch_time=np.concatenate(switches),
            switch_node=np.repeat(np.arange(nodes), [len(times) for times in switches]),
        )


def draw_dags(rng: Generator, sizes: Ints, widths: Ints) -> tuple[Ints, Ints]:
    """Each task's workflow, and the edges.

    A DAG is `width` chains whose heads depend on nothing, so exactly that many tasks can be ready
    at once. Cross edges to one of the `width` tasks before add forks and joins.
    """
    workflow = np.repeat(np.arange(len(sizes)), sizes)
    task = np.arange(len(workflow))
    place, width = task - (np.cumsum(sizes) - sizes)[workflow], widths[workflow]
    head = place < width
    chain = np.where(head, place, rng.integers(0, width))
    by_chain = np.lexsort((chain, workflow))
    along = np.column_stack([by_chain[:-1], by_chain[1:]])[~head[by_chain[1:]]]
    crosses = ~head & (rng.random(len(task)) < _CROSS_EDGE)
    across = np.column_stack([task - 1 - rng.integers(0, width), task])[crosses]
    return workflow, np.concatenate([along, across])


def lognormal(rng: Generator, sigma: Floats) -> Floats:
    """With mean 1, so that more volatility is not also more load."""
    return np.exp(sigma * rng.standard_normal(len(sigma)) - sigma**2 / 2)


def draw_pace(rng: Generator, tasks: int, nodes: int) -> Floats:
    """[task, node]: time for a unit of work with the whole node. The scarcest resource sets it."""
    capacity = rng.uniform(0.5, 1.5, (nodes, _RESOURCES))
    demand = rng.uniform(0.2, 1.0, (tasks, 1, _RESOURCES))
    return np.asarray((demand / capacity).max(axis=-1))


def _place(rng: Generator, tasks: int, nodes: int) -> tuple[Ints, Floats]:
    """Nodes in proportion to their speed, and predicted times with mean 1."""
    pace = draw_pace(rng, tasks, nodes)
    speed = 1 / pace.mean(axis=0)
    node = rng.choice(nodes, tasks, p=speed / speed.sum())
    work = lognormal(rng, np.full(tasks, _WORK_SIGMA))
    return node, work * pace[np.arange(tasks), node] * speed.mean()


def _draw_outages(rng: Generator) -> Floats:
    times: list[float] = []
    now = SHOCK_START + rng.exponential(_MEAN_UPTIME)
    while now < SHOCK_END:
        repaired = now + rng.exponential(_MEAN_REPAIR)
        times += [now, repaired]
        now = repaired + rng.exponential(_MEAN_UPTIME)
    return np.array(times)
