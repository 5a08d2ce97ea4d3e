"""How heavy each pod is, and which pods are being delayed by others.

A pod's *size* is the cores that it used over about the last 10 s. It is *delayed* if it waits a
tenth as long as it runs on a node that is busy enough for that to be other pods' doing. A cache
that uses 0.05 cores and waits 2% of the time has size 0.05 and is delayed.
"""

import math

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, PerPod, smooth
from qgars_agent.policy.evidence.demand import Averages, hides_waits
from qgars_agent.policy.inputs import Observation

_SIZE_SECONDS = 10.0
# A pod's size is not acted on until it has been watched for this long.
_KNOWN_AFTER_SECONDS = 1.5
# Seconds waited for each second run. Going first shortens the wait, so less is needed to stay.
_DELAY_STARTS, _DELAY_LASTS = 0.1, 0.02
# A task seldom finds every CPU taken once the idle cores pass about the root of their number. This
# many roots is 1.2 idle cores of 2, and 12 of 192.
_BUSY_BELOW_IDLE_ROOTS = 0.85


class Sizes(PerPod):
    def __init__(self, calm_after: float) -> None:
        self._calm_after = calm_after
        self._use: Floats = np.zeros(0)
        self._watched: Floats = np.zeros(0)
        """Seconds since the pod was first seen."""
        self._delayed_for: Floats = np.zeros(0)
        """Seconds for which the pod still counts as delayed."""

    @property
    def size(self) -> Floats:
        """The average starts from zero, so a young pod's is scaled up to its age."""
        return self._use / -np.expm1(-self._watched / _SIZE_SECONDS)

    @property
    def known(self) -> Bools:
        return self._watched >= _KNOWN_AFTER_SECONDS

    @property
    def delayed(self) -> Bools:
        return self._delayed_for > 0

    def observe(self, seen: Observation, averages: Averages) -> None:
        self._use = smooth(self._use, seen.use, seen.seconds, _SIZE_SECONDS)
        self._watched = self._watched + seen.seconds
        self._delayed_for = self._delayed_for - seen.seconds
        idle = seen.cpus * (1 - seen.utilisation)
        if seen.wait is None or idle > _BUSY_BELOW_IDLE_ROOTS * math.sqrt(seen.cpus):
            return
        enough = np.where(self.delayed, _DELAY_LASTS, _DELAY_STARTS) * averages.long_use
        waits = averages.long_wait >= enough
        if hides_waits(seen) and waits.any():
            waits = ~seen.throttled
        self._delayed_for[waits & averages.awake() & self.known] = self._calm_after
