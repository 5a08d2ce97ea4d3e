"""Queue gauges: which to believe, and what they count for.

A *gauge* is a metric in which a pod publishes the depth of its queue. Beside a pod with 18 requests
queued, one with 6 keeps (6 + 6) / (18 + 6) = half of its urgency.
"""

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, PerPod, smooth
from qgars_agent.policy.evidence.demand import WAIT_UNDERCOUNT, took_a_break

# Requests queued on a pod that is not running are not waiting for CPU. A gauge that says so for
# this long is ignored for a while.
_CONTRADICTED_SECONDS = 1.0
_DISTRUST_SECONDS = 10.0
_QUEUED = 3.0
_NOT_RUNNING = 0.3
_AVERAGE_SECONDS = 0.1
# A queue this long is twice as urgent as none. Shorter ones come and go within an epoch.
_DOUBLING_DEPTH = 6.0
# Bounds what a pod gains by exaggerating.
_LONGEST_QUEUE = 200.0


def may_be_queueing(queue: Floats, use: Floats, wait: Floats) -> Bools:
    return (queue >= _QUEUED) | ~took_a_break(use, wait)


def has_emptied(queue: Floats, use: Floats, wait: Floats) -> Bools:
    """An empty queue counts only on a pod that was not runnable throughout."""
    return (queue < 1) & (use + WAIT_UNDERCOUNT * wait < 1)


class QueueGauges(PerPod):
    def __init__(self) -> None:
        self.depth: Floats = np.zeros(0)
        self._contradicted: Floats = np.zeros(0)
        self._distrust: Floats = np.zeros(0)

    def observe(self, queue: Floats, demand: Floats, seconds: float) -> Bools:
        """Returns whose gauge is present and believed."""
        present = np.isfinite(queue)
        if not present.any():
            return present
        self.depth = smooth(self.depth, np.where(present, queue, 0), seconds, _AVERAGE_SECONDS)
        contradicted = (queue >= _QUEUED) & (demand < _NOT_RUNNING)
        self._contradicted = np.where(contradicted, self._contradicted + seconds, 0)
        self._distrust = np.where(
            self._contradicted >= _CONTRADICTED_SECONDS, _DISTRUST_SECONDS, self._distrust - seconds
        )
        return present & (self._distrust <= 0)

    def factors(self, gauged: Bools) -> Floats:
        """1 for the longest queue and for pods without a gauge, and less for shorter queues.

        A steeper response only moves the tail onto the pods with fewer, longer requests.
        """
        urgency = 1 + np.minimum(self.depth, _LONGEST_QUEUE) / _DOUBLING_DEPTH
        return np.where(gauged, urgency / urgency.max(initial=1, where=gauged), 1)
