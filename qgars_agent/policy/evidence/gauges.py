"""Queue gauges: which to believe, and what they count for.

A *gauge* is a metric in which a pod publishes the depth of its queue. Beside a pod with 18 requests
queued, one with 6 keeps (6 + 6) / (18 + 6) = half of its urgency.
"""

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, PerPod, in_steps, smooth
from qgars_agent.policy.evidence.demand import ASLEEP_BELOW, RECENT_SECONDS

# A pod that is not running has no requests that wait for CPU. A gauge that claims a queue on one
# is ignored for this long.
_DISTRUST_SECONDS = 10.0
# Only a queue that lasts is worth a write.
_AVERAGE_SECONDS = 3.0
# A queue this long is twice as urgent as none.
_DOUBLING_DEPTH = 6.0
# Bounds what a pod gains by exaggerating.
_LONGEST_QUEUE = 200.0


class QueueGauges(PerPod):
    def __init__(self) -> None:
        self.believed: Bools = np.zeros(0, dtype=bool)
        self.queueing: Bools = np.zeros(0, dtype=bool)
        """Whose gauge is worth reading for the next epoch."""
        self.emptied: Bools = np.zeros(0, dtype=bool)
        self.factor: Floats = np.zeros(0)
        """1 for the longest queue and for pods without a gauge, and less for shorter queues."""
        self._depth: Floats = np.zeros(0)
        self._contradicted: Floats = np.zeros(0)
        self._distrust: Floats = np.zeros(0)

    def observe(self, queue: Floats, runnable: Floats, counts: Bools, seconds: float) -> None:
        """`runnable` is use plus wait. Only the gauges of the pods in `counts` are believed."""
        present = np.isfinite(queue) & counts
        if not present.any():
            self.believed = self.queueing = self.emptied = present
            self.factor = np.ones(len(queue))
            return
        queued, running = queue >= _DOUBLING_DEPTH / 2, runnable >= ASLEEP_BELOW / 2
        self._contradicted = (self._contradicted + seconds) * (queued & ~running)
        self._distrust = np.where(
            self._contradicted >= RECENT_SECONDS, _DISTRUST_SECONDS, self._distrust - seconds
        )
        self.believed = present & (self._distrust <= 0)
        self.queueing = self.believed & (queued | running)
        # An empty queue counts only on a pod that was not runnable throughout.
        self.emptied = self.believed & (queue < 1) & (runnable < ASLEEP_BELOW)
        depth = np.where(present, np.minimum(queue, _LONGEST_QUEUE), 0)
        self._depth = smooth(self._depth, depth, seconds, _AVERAGE_SECONDS)
        # A steeper response only moves the tail onto the pods with fewer, longer requests.
        urgency = 1 + self._depth / _DOUBLING_DEPTH
        longest = urgency.max(initial=1, where=self.believed)
        self.factor = in_steps(np.where(self.believed, urgency / longest, 1), self.factor)
