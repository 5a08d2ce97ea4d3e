"""Which queue gauges to believe."""

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints, carry_over

# Requests queued on a pod that is not running are not waiting for CPU, and neither is an empty
# queue on a pod that never rests.
_CONTRADICTED_SECONDS = 1.0
_DISTRUST_SECONDS = 10.0
_QUEUED = 3.0
_RESTING = 0.3


class GaugeCheck:
    def __init__(self) -> None:
        self._contradicted: Floats = np.zeros(0)
        self._distrust: Floats = np.zeros(0)

    def reindex(self, previous: Ints) -> None:
        self._contradicted = carry_over(self._contradicted, previous)
        self._distrust = carry_over(self._distrust, previous)

    def believed(self, queue: Floats, demand: Floats, busy: Bools, seconds: float) -> Bools:
        contradicted = ((queue >= _QUEUED) & (demand < _RESTING)) | ((queue < 1) & busy)
        self._contradicted = np.where(contradicted, self._contradicted + seconds, 0)
        self._distrust = np.where(
            self._contradicted >= _CONTRADICTED_SECONDS, _DISTRUST_SECONDS, self._distrust - seconds
        )
        return np.isfinite(queue) & (self._distrust <= 0)
