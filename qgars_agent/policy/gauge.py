"""Queue gauges: which to believe, and what they count for."""

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints, carry_over, smooth
from qgars_agent.policy.backlog import RESTING_BACKLOG
from qgars_agent.policy.busy import clearly_rests, runs_without_break

# Requests queued on a pod that is not running are not waiting for CPU, and neither is an empty
# queue on a pod that never rests.
_CONTRADICTED_SECONDS = 1.0
_DISTRUST_SECONDS = 10.0
_QUEUED = 3.0
_RESTING = 0.3
_HORIZON = 0.1
# A queue this long is twice as urgent as none. Shorter ones come and go within an epoch.
_DOUBLING_DEPTH = 6.0
# Bounds what a pod gains by exaggerating.
_LONGEST_QUEUE = 200.0


def may_be_queueing(queue: Floats, use: Floats, wait: Floats) -> Bools:
    return (queue >= _QUEUED) | ~clearly_rests(use, wait)


def has_emptied(queue: Floats, use: Floats, wait: Floats) -> Bools:
    return (queue < 1) & ~runs_without_break(use, wait)


class QueueGauges:
    def __init__(self) -> None:
        self.depth: Floats = np.zeros(0)
        self._contradicted: Floats = np.zeros(0)
        self._distrust: Floats = np.zeros(0)

    def reindex(self, previous: Ints) -> None:
        self.depth = carry_over(self.depth, previous)
        self._contradicted = carry_over(self._contradicted, previous)
        self._distrust = carry_over(self._distrust, previous)

    def observe(self, queue: Floats, demand: Floats, busy: Bools, seconds: float) -> Bools:
        """Returns whose gauge is present and believed."""
        present = np.isfinite(queue)
        if not present.any():
            return present
        self.depth = smooth(self.depth, np.where(present, queue, 0), seconds, _HORIZON)
        contradicted = ((queue >= _QUEUED) & (demand < _RESTING)) | ((queue < 1) & busy)
        self._contradicted = np.where(contradicted, self._contradicted + seconds, 0)
        self._distrust = np.where(
            self._contradicted >= _CONTRADICTED_SECONDS, _DISTRUST_SECONDS, self._distrust - seconds
        )
        return present & (self._distrust <= 0)

    def urgency(self) -> Floats:
        """A steeper response only moves the tail onto the pods with fewer, longer requests."""
        return RESTING_BACKLOG * (1 + np.minimum(self.depth, _LONGEST_QUEUE) / _DOUBLING_DEPTH)
