"""Capacity: the CPU that each pod can really reach.

A *pool* is a set of CPUs that some pods are confined to. Most nodes have one. Its *capacity* is
what its pods used plus what stood idle, so CPU that was stolen, or taken by the node's daemons, is
no part of it. If pods use 11 of 16 CPUs and one is idle, the capacity is 12.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Pools:
    of_pod: Ints
    rivals: Bools
    """A row for each pool: the pods that may run on some of its CPUs."""
    cpus: Floats
    idle: Floats
    """Cores, in this epoch."""

    @classmethod
    def one(cls, cpus: float, use: Floats) -> "Pools":
        """A node whose CPUs all pods share, and nothing else takes."""
        idle = max(cpus - float(use.sum()), 0)
        everyone = np.ones((1, len(use)), dtype=bool)
        return cls(np.zeros(len(use), dtype=np.intp), everyone, np.array([cpus]), np.array([idle]))

    @cached_property
    def pinned(self) -> Bools:
        """Runs on CPUs of its own, where no other pod's weight matters."""
        return np.asarray(~self.rivals.any(axis=0))

    @cached_property
    def reach(self) -> Floats:
        """The CPUs of each pod's pool."""
        return self.cpus[self.of_pod]

    @cached_property
    def idle_cores(self) -> Floats:
        return self.idle[self.of_pod]

    @cached_property
    def utilisation(self) -> Floats:
        return 1 - self.idle_cores / self.reach

    def total(self, values: Floats | Ints | Bools) -> Floats:
        """For each pod, the sum over itself and its rivals."""
        return np.asarray(self.rivals @ np.asarray(values, dtype=float))[self.of_pod]

    def capacity(self, use: Floats) -> Floats:
        """Of each pool."""
        return np.asarray(np.minimum(self.rivals @ use + self.idle, self.cpus))
