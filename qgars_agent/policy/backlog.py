"""Backlog from cgroup counters.

A cgroup shows no queue, and raw waiting time is largest for batch jobs. So q is waiting relative
to the CPU lately received, and it fades for a pod that no longer takes breaks: a service empties
its queue now and then, and a batch job never does.
"""

import math

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints, carry_over, clamp, smooth
from qgars_agent.policy.settings import PolicySettings

_HORIZON = 1.0
RESTING_BACKLOG = 0.1
# Cores; keeps one slow wake-up of an idle pod from looking like a long queue.
_USE_FLOOR = 0.05
_FADE_SECONDS = 0.5
_FADED = 1e-5
# A busy pod stays so through one quiet epoch, but not two this close together,
_DOUBT_SECONDS = 1.0
# and through this long a spell of slightly less than full demand.
_TOLERATED_SECONDS = 1.5
# A longer run was a job that ended, not a burst.
_LONG_RUN = 5.0
_BURST_MEMORY = 120.0
_BURST_MARGIN = 1.5
_PEAK_MEMORY = 20.0
_STALL = 0.8


def runs_without_break(use: Floats, wait: Floats) -> Bools:
    """Use + wait would be 1, but pressure halves the wait of a task that moves between two CPUs."""
    return use + 1.4 * wait >= 0.75


def clearly_rests(use: Floats, wait: Floats) -> Bools:
    """A starved task moves most of all, so a lowered pod has to be much quieter than that."""
    return use + 2.5 * wait < 0.55


class BacklogEstimator:
    def __init__(self, settings: PolicySettings) -> None:
        self._settings = settings
        self.use: Floats = np.zeros(0)
        self.wait: Floats = np.zeros(0)
        self._run: Floats = np.zeros(0)
        self._since_break: Floats = np.zeros(0)
        self._longest_burst: Floats = np.zeros(0)
        self._last_use: Floats = np.zeros(0)
        self._last_demand: Floats = np.zeros(0)
        self._broken: Floats = np.zeros(0)
        self._peak: Floats = np.zeros(0)
        self._overrun: Floats = np.zeros(0)

    def reindex(self, previous: Ints) -> None:
        self.use = carry_over(self.use, previous)
        self.wait = carry_over(self.wait, previous)
        self._run = carry_over(self._run, previous)
        self._since_break = carry_over(self._since_break, previous)
        self._longest_burst = carry_over(self._longest_burst, previous)
        self._last_use = carry_over(self._last_use, previous)
        self._last_demand = carry_over(self._last_demand, previous)
        self._broken = carry_over(self._broken, previous)
        self._peak = carry_over(self._peak, previous)
        self._overrun = carry_over(self._overrun, previous)

    def observe(self, use: Floats, wait: Floats, seconds: float) -> None:
        self.use = smooth(self.use, use, seconds, _HORIZON)
        self.wait = smooth(self.wait, wait, seconds, _HORIZON)
        last_use, last_demand = self._last_use, self._last_demand
        self._last_use, self._last_demand = use, use + wait
        if self._all_stalled(last_demand):
            return
        # A service on many CPUs never stops altogether. Its breaks are dips below its own peak.
        faded_peak = self._peak * math.exp(-seconds / _PEAK_MEMORY)
        self._peak = np.maximum(faded_peak, np.minimum(use, last_use))
        load = use / np.maximum(self._peak, 1)
        unbroken = runs_without_break(load, wait)
        self._broken = np.where(unbroken, 0, self._broken + seconds)
        tolerated = self.busy & (self._broken < _TOLERATED_SECONDS) & ~clearly_rests(load, wait)
        runnable = unbroken | tolerated
        doubtful = (self._overrun >= _FADE_SECONDS) & (self._since_break >= _DOUBT_SECONDS)
        drained = ~runnable & ~doubtful
        # A pod that drained a long burst was no batch job: wait longer before doubting it again.
        burst = np.where(drained & (self._run < _LONG_RUN), self._run, 0)
        self._longest_burst = np.maximum(
            self._longest_burst * math.exp(-seconds / _BURST_MEMORY), burst
        )
        self._run = np.where(drained, 0, self._run + seconds)
        self._since_break = np.where(runnable, self._since_break + seconds, 0)
        patience = np.maximum(self._settings.busy_after, _BURST_MARGIN * self._longest_burst)
        self._overrun = self._run - patience

    def _all_stalled(self, last_demand: Floats) -> bool:
        """When every pod slows at once, the machine paused: nobody took a break."""
        return bool(last_demand.any() and (self._last_demand <= _STALL * last_demand).all())

    @property
    def busy(self) -> Bools:
        return self._overrun > 0

    @property
    def nearly_busy(self) -> Bools:
        return self._overrun > -self._settings.busy_after / 2

    def backlog(self) -> Floats:
        if self._settings.backlog_signal == "pressure":
            return self.wait
        fade = _FADED ** clamp(self._overrun / _FADE_SECONDS, 0, 1)
        return fade * (RESTING_BACKLOG + self.wait / (self.use + _USE_FLOOR))
