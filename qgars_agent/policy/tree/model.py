"""A model of the QoS tree: what each pod would get under some weights.

    kubepods ── a Guaranteed pod
             ├─ burstable ── Burstable pods
             └─ besteffort ── BestEffort pods

Weights only count among siblings. A BestEffort pod of weight 1 beside a Burstable Job of 39 meets
it as `besteffort` (1) against `burstable` (39). It has 1/40 of a contended CPU, whatever the Job's
own weight is, and half of it once the group's weight is 1.

The last axis of every array is the pods. Leading axes are cases that are worked out together.
"""

from typing import NamedTuple

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints, pick
from qgars_agent.policy.inputs import Observation, PodTable

IDLE = 0
"""The step below weight 1: `cpu.idle`."""
BEST_EFFORT_WEIGHT = 1
"""The `besteffort` group's, which is never written."""
# What the kernel weighs an idle group at.
_IDLE_WEIGHT = 0.3
_TINY = 1e-12


class Weights(NamedTuple):
    pods: Ints
    burstable: int


def strength(weights: Ints) -> Floats:
    """Weights as the scheduler counts them."""
    return np.maximum(weights, _IDLE_WEIGHT)


def cores_per_weight(weights: Floats, demand: Floats, cores: Floats | float) -> Floats:
    """What siblings that are not content get for each unit of weight; infinite if all are content.

    Weights of 1, 1 and 2 with demands of 0.5, 5 and 5 share 2 cores at 0.5 cores a unit.
    """
    content = np.asarray(demand.sum(axis=-1) <= cores)
    if content.all():
        return np.full(content.shape, np.inf)
    enough_at = demand / weights
    weights = pick(weights, enough_at.argsort(axis=-1))
    enough_at.sort(axis=-1)
    demand = enough_at * weights
    # Suppose that the first k are content and the others share the rest. The true k gives the most.
    left = np.asarray(cores)[..., None] - (demand.cumsum(axis=-1) - demand)
    rate = (left / weights[..., ::-1].cumsum(axis=-1)[..., ::-1]).max(axis=-1, initial=0)
    return np.where(content, np.inf, rate)


def share_out(weights: Floats, demand: Floats, cores: Floats | float) -> Floats:
    """Cores for siblings, by weight, with none getting more than its demand."""
    return np.asarray(
        np.minimum(demand, weights * cores_per_weight(weights, demand, cores)[..., None])
    )


class QosTree:
    def __init__(self, table: PodTable, seen: Observation) -> None:
        sharing = ~seen.pinned
        self.guaranteed = table.guaranteed & sharing
        self.burstable = table.burstable & sharing
        self.best_effort = ~(table.guaranteed | table.burstable) & sharing
        self.kubelet = Weights(seen.kubelet_weight, seen.kubelet_burstable_weight)
        daemons = max(seen.cpus * seen.utilisation - float(seen.use[sharing].sum()), 0)
        self.cpus = max(seen.cpus - daemons, _TINY)
        """Cores that the node's own daemons leave to the pods."""

    def parts(self, weights: Weights, running: Bools) -> Floats:
        """The part of the CPUs that each `running` pod gets if all of those want more."""
        pods = strength(weights.pods) * running
        parts = pods * self.guaranteed
        for members, weight in self._groups(weights):
            parts += pods * members * (weight / max(float(pods @ members), _TINY))
        return parts / max(float(parts.sum()), _TINY)

    def cores(self, weights: Weights, demand: Floats) -> Floats:
        """What each pod gets when it wants `demand`."""
        pods, cores = strength(weights.pods), np.zeros_like(demand)
        if self.burstable.all():
            return share_out(pods, demand, self.cpus)
        top = share_out(*self.top_level(weights, demand), self.cpus)
        cores[..., self.guaranteed] = top[..., 2:]
        for place, (members, _) in enumerate(self._groups(weights)):
            if members.any():
                cores[..., members] = share_out(
                    pods[members], demand[..., members], top[..., place]
                )
        return cores

    def top_level(self, weights: Weights, demand: Floats) -> tuple[Floats, Floats]:
        """The weights and demands of `burstable`, `besteffort` and the Guaranteed pods."""
        groups = self._groups(weights)
        wanted = [(demand @ members)[..., None] for members, _ in groups]
        return (
            np.append([weight for _, weight in groups], strength(weights.pods[self.guaranteed])),
            np.concatenate([*wanted, demand[..., self.guaranteed]], axis=-1),
        )

    def _groups(self, weights: Weights) -> list[tuple[Bools, int]]:
        return [(self.burstable, weights.burstable), (self.best_effort, BEST_EFFORT_WEIGHT)]
