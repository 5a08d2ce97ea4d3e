"""Backlog from cgroup counters.

A cgroup shows no queue, and raw waiting time is largest for batch jobs. So q is waiting relative
to the CPU lately received, and it fades for a busy pod.
"""

import numpy as np

from qgars_agent.policy.arrays import Floats, Ints, carry_over, clamp, smooth
from qgars_agent.policy.busy import SETTLED_SECONDS
from qgars_agent.policy.settings import PolicySettings

_HORIZON = 1.0
RESTING_BACKLOG = 0.1
# Cores; keeps one slow wake-up of an idle pod from looking like a long queue.
_USE_FLOOR = 0.05
_FADED = 1e-5


class BacklogEstimator:
    def __init__(self, settings: PolicySettings) -> None:
        self._settings = settings
        self.use: Floats = np.zeros(0)
        self.wait: Floats = np.zeros(0)

    def reindex(self, previous: Ints) -> None:
        self.use = carry_over(self.use, previous)
        self.wait = carry_over(self.wait, previous)

    def observe(self, use: Floats, wait: Floats, seconds: float) -> None:
        self.use = smooth(self.use, use, seconds, _HORIZON)
        self.wait = smooth(self.wait, wait, seconds, _HORIZON)

    def backlog(self, busy_for: Floats) -> Floats:
        if self._settings.backlog_signal == "pressure":
            return self.wait
        fade = _FADED ** clamp(busy_for / SETTLED_SECONDS, 0, 1)
        return fade * (RESTING_BACKLOG + self.wait / (self.use + _USE_FLOOR))
