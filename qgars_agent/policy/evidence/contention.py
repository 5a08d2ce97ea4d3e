"""Whether pods are fighting for CPU.

Contention starts after 0.7 s of waiting, and ends after `calm_after` without any. The end is slow
because a burst that finds batch work at full weight makes the tail.
"""

from qgars_agent.policy.arrays import Floats

# Each is a pool's utilisation, and the wait of one pod that counts from there on. Even with CPU to
# spare a long wait counts, since a pod may be stuck on a few CPUs.
_ANY_LOAD = (0.0, 0.15)
_FULL = (0.8, 0.005)
# An order among services must be in place before a burst, so for that a half-busy pool will do.
_HALF_BUSY = (0.4, 0.02)
_ONSET_SECONDS = 0.7


def someone_waits(wait: Floats, utilisation: Floats, *, early: bool = False) -> bool:
    busy, long = _HALF_BUSY if early else _ANY_LOAD
    # In a full pool the pods' waits add up.
    return bool(
        ((wait >= long) & (utilisation >= busy)).any()
        or wait @ (utilisation >= _FULL[0]) >= _FULL[1]
    )


class Contention:
    def __init__(self, calm_after: float) -> None:
        self.present = False
        self.calm_after = calm_after
        self._waited = 0.0
        self._calm = 0.0

    @property
    def starting(self) -> bool:
        return not self.present and self._waited > 0

    def observe(self, waiting: bool, seconds: float) -> None:
        if self.present:
            self._calm = 0.0 if waiting else self._calm + seconds
            self.present = self._calm < self.calm_after
            return
        self._waited = max(self._waited + (seconds if waiting else -seconds), 0)
        if self._waited >= _ONSET_SECONDS:
            self.present, self._waited, self._calm = True, 0.0, 0.0
