"""Whether pods are fighting for CPU.

The node is *contended* after 0.7 s of waiting, and *calm* again after `calm_after` without any. On
a node that is 90% busy a wait of 1% is enough; on one that is 20% busy some pod must wait 15%.
"""

from qgars_agent.policy.arrays import Floats
from qgars_agent.policy.evidence.demand import SATURATED

# On a node with CPU to spare, only a long wait counts: pods may be confined to a few CPUs.
_LONG_WAIT = 0.15
# On a full node almost any does, summed over the pods.
_ANY_WAIT = 0.005
# SLA weights must be in place before a burst, so with them a shorter wait on a half-busy node does.
_EARLY_WAIT, _EARLY_UTILISATION = 0.02, 0.4
_ONSET_SECONDS = 0.7


class Contention:
    """Starts quickly and ends slowly: a burst that finds batch work at full weight is the tail."""

    def __init__(self, calm_after: float) -> None:
        self.present = False
        self._calm_after = calm_after
        self._waited = 0.0
        self._calm = 0.0

    @property
    def starting(self) -> bool:
        return not self.present and self._waited > 0

    def observe(
        self, wait: Floats, utilisation: float, seconds: float, *, tiered: bool = False
    ) -> None:
        long = _EARLY_WAIT if tiered and utilisation >= _EARLY_UTILISATION else _LONG_WAIT
        waiting = wait.max(initial=0) >= long or (
            utilisation >= SATURATED and wait.sum() >= _ANY_WAIT
        )
        if self.present:
            self._calm = 0.0 if waiting else self._calm + seconds
            self.present = self._calm < self._calm_after
            return
        self._waited = max(self._waited + (seconds if waiting else -seconds), 0)
        if self._waited >= _ONSET_SECONDS:
            self.present, self._waited, self._calm = True, 0.0, 0.0
