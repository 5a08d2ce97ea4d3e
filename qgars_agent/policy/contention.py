"""Whether pods are fighting for CPU at all."""

from qgars_agent.policy.arrays import Floats

SATURATED = 0.8
# On a node with CPU to spare, only a long wait counts: pods may be confined to a few CPUs.
_LONG_WAIT = 0.15
_ANY_WAIT = 0.02
# Longer than it takes to learn that a wait is throttling.
_ONSET_SECONDS = 1.5
_CALM_SECONDS = 3.0


class Contention:
    def __init__(self) -> None:
        self.contended = False
        self._contrary_seconds = 0.0

    def observe(self, wait: Floats, utilisation: float, seconds: float) -> None:
        """`wait` is smoothed, and zero for throttled pods."""
        waiting = wait.max(initial=0) >= _LONG_WAIT or (
            utilisation >= SATURATED and wait.sum() >= _ANY_WAIT
        )
        if waiting == self.contended:
            self._contrary_seconds = 0.0
            return
        self._contrary_seconds += seconds
        if self._contrary_seconds >= (_CALM_SECONDS if self.contended else _ONSET_SECONDS):
            self.contended, self._contrary_seconds = not self.contended, 0.0
