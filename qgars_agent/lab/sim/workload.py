"""What the engine runs: workflows placed on nodes, for one system or many side by side."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from qgars_agent.policy.arrays import Floats, Ints


@dataclass(frozen=True)
class Workload:
    """Times are what a task takes with its whole node; a share θ stretches them by 1/θ."""

    nodes: int
    """In each system. Node n belongs to system n // nodes."""

    # By workflow.
    release: Floats
    weight: Floats

    # By task.
    workflow: Ints
    node: Ints
    predicted: Floats
    duration: Floats

    edges: Ints
    """Rows of (earlier task, later task)."""

    # Every node starts up, and each switch takes it down or brings it back.
    switch_time: Floats = field(default_factory=lambda: np.zeros(0))
    switch_node: Ints = field(default_factory=lambda: np.zeros(0, np.intp))

    systems: int = 1

    def system_of_workflow(self) -> Ints:
        system = np.zeros(len(self.release), np.intp)
        system[self.workflow] = self.node // self.nodes
        return system


def side_by_side(systems: Sequence[Workload]) -> Workload:
    """Joins single systems that have the same number of nodes."""
    nodes = systems[0].nodes
    first_task = np.cumsum([0] + [len(system.node) for system in systems])
    first_workflow = np.cumsum([0] + [len(system.release) for system in systems])
    return Workload(
        nodes=nodes,
        release=np.concatenate([s.release for s in systems]),
        weight=np.concatenate([s.weight for s in systems]),
        workflow=np.concatenate([s.workflow + first_workflow[i] for i, s in enumerate(systems)]),
        node=np.concatenate([s.node + i * nodes for i, s in enumerate(systems)]),
        predicted=np.concatenate([s.predicted for s in systems]),
        duration=np.concatenate([s.duration for s in systems]),
        edges=np.concatenate([s.edges + first_task[i] for i, s in enumerate(systems)]),
        switch_time=np.concatenate([s.switch_time for s in systems]),
        switch_node=np.concatenate([s.switch_node + i * nodes for i, s in enumerate(systems)]),
        systems=len(systems),
    )
