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


def whole(kubelet: Ints, factor: Floats) -> Ints:
    """The weights for these factors of the kubelet's, from 1 up to the kubelet's own."""
    return np.maximum(np.rint(kubelet * np.minimum(factor, 1)), 1).astype(np.intp)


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
        self.guaranteed, self.burstable = table.guaranteed, table.burstable
        self.best_effort = ~(table.guaranteed | table.burstable)
        self.kubelet = Weights(seen.kubelet_weight, seen.kubelet_burstable_weight)
        self.pools = seen.pools
        self.capacity = seen.pools.capacity(seen.use)

    def assured(self, weights: Weights, running: Bools) -> Floats:
        """The cores that each `running` pod gets if all of those want more."""
        pods = strength(weights.pods) * (running & self.pools.rivals)
        parts = pods * self.guaranteed
        for members, weight in self._groups(weights):
            parts += pods * members * (weight / np.maximum(pods @ members, _TINY))[:, None]
        parts *= (self.capacity / np.maximum(parts.sum(axis=1), _TINY))[:, None]
        return parts[self.pools.of_pod, np.arange(len(running))]

    def full_pools(self, demand: Floats) -> list[int]:
        """Those in which weights decide anything, in some case."""
        wanted = np.atleast_2d(demand @ self.pools.rivals.T).max(axis=0)
        return np.flatnonzero(wanted > self.capacity).tolist()

    def cores(self, weights: Weights, demand: Floats) -> Floats:
        """What each pod gets when it wants `demand`."""
        pods, result = strength(weights.pods), demand
        for pool in self.full_pools(demand):
            wanted, cores = demand * self.pools.rivals[pool], np.zeros_like(demand)
            top = share_out(*self.top_level(weights, wanted), self.capacity[pool])
            cores[..., self.guaranteed] = top[..., 2:]
            for place, (members, _) in enumerate(self._groups(weights)):
                if members.any():
                    cores[..., members] = share_out(
                        pods[members], wanted[..., members], top[..., place]
                    )
            result = np.where(self.pools.of_pod == pool, cores, result)
        return result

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
