"""A pod that is behind gives up its place and none of its CPU.

Each epoch the model works out what such a pod would get, at the kubelet's weights and at ours, if
it wanted a little more than its size while the others used what they just did. The difference
piles up as its *queue*, in seconds of its own work. Past 30 ms the pod is *crowded*, and every pod
that is behind has its weight back at once.

A pod of size 1.1 would get 1.4 cores from the kubelet. If a light pod jumps to 1.2 cores and leaves
it 0.95, its queue is (0.95 · 1.4 − 0.95) / 1.1 · 100 ms = 35 ms after one epoch.
"""

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, PerPod
from qgars_agent.policy.evidence.observer import Evidence
from qgars_agent.policy.inputs import Observation
from qgars_agent.policy.tree.model import QosTree, Weights

# A server with no CPU to spare never works off a queue.
_HEADROOM = 1.25
# Light pods only take their CPU sooner, so a small difference in one epoch is made up in the next.
_ENOUGH = 0.95
_CROWDED_SECONDS = 0.03
# The weights stay back for this long after the last crowded epoch. It doubles each time that the
# crowding returns soon, so that a pod which comes and goes cannot make the weights follow it.
_FIRST_HOLD_SECONDS, _LONGEST_HOLD_SECONDS = 1.0, 16.0
_SOON_SECONDS = 5.0


class CrowdingGuard(PerPod):
    def __init__(self) -> None:
        self._queue: Floats = np.zeros(0)
        self._hold = _FIRST_HOLD_SECONDS
        self._since_crowded = np.inf

    def crowded(
        self, tree: QosTree, seen: Observation, evidence: Evidence, behind: Bools, proposed: Weights
    ) -> bool:
        size = np.maximum(evidence.size, np.finfo(float).eps)
        demand = np.where(behind, _HEADROOM * size, evidence.demand)
        short = _ENOUGH * tree.cores(tree.kubelet, demand) - tree.cores(proposed, demand)
        self._queue = np.maximum(self._queue + short / size * seen.seconds, 0) * behind
        self._since_crowded += seen.unwatched_seconds + seen.seconds
        if (self._queue > _CROWDED_SECONDS).any():
            self._queue = np.minimum(self._queue, _CROWDED_SECONDS)
            if self._since_crowded >= self._hold + _SOON_SECONDS:
                self._hold = _FIRST_HOLD_SECONDS
            elif self._since_crowded >= self._hold:
                self._hold = min(2 * self._hold, _LONGEST_HOLD_SECONDS)
            self._since_crowded = 0
        return self._since_crowded < self._hold
