"""Telling a batch job from a service, by cgroup counters alone.

A service empties its queue now and then, and a batch job never does. A service that has fallen
behind takes no breaks either, and lowering it is the worst mistake we can make. So a pod is busy
only if it has also run well past its request in that time.
"""

import math

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints, carry_over

# A settled pod stays busy through one quiet epoch, but not two this close together,
_DOUBT_SECONDS = 1.0
# and through this long a spell of slightly less than full demand.
_TOLERATED_SECONDS = 1.5
SETTLED_SECONDS = 0.5
# A longer run was a job that ended, not a burst.
_LONG_RUN = 5.0
_BURST_MARGIN = 1.5
_MEMORY = 120.0
_PEAK_MEMORY = 20.0
_STALL = 0.8
# The floor gives a pod its request anyway, so lowering one that takes little more gains nothing.
_SLACK = 1.1
# CPU seconds past its request that a pod may take in one run. Each epoch of light work earns more.
_SURPLUS_PER_BREAK = 0.4
_MOST_SURPLUS = 1.0
_WORKING = 0.002


def runs_without_break(use: Floats, wait: Floats) -> Bools:
    """Use + wait would be 1, but pressure halves the wait of a task that moves between two CPUs."""
    return use + 1.4 * wait >= 0.75


def clearly_rests(use: Floats, wait: Floats) -> Bools:
    """A starved task moves most of all, so a lowered pod has to be much quieter than that."""
    return use + 2.5 * wait < 0.55


class BusyDetector:
    def __init__(self, busy_after: float) -> None:
        self._busy_after = busy_after
        self.busy_for: Floats = np.zeros(0)
        """Seconds; zero or less for a pod that is not busy."""
        self.in_question: Bools = np.zeros(0, dtype=bool)
        """From halfway to busy until it has long been so."""
        self._run: Floats = np.zeros(0)
        self._since_break: Floats = np.zeros(0)
        self._broken: Floats = np.zeros(0)
        self._breaks: Floats = np.zeros(0)
        self._surplus: Floats = np.zeros(0)
        self._greedy_for: Floats = np.zeros(0)
        self._longest_burst: Floats = np.zeros(0)
        self._last_use: Floats = np.zeros(0)
        self._last_demand: Floats = np.zeros(0)
        self._peak: Floats = np.zeros(0)

    def reindex(self, previous: Ints) -> None:
        for name, values in vars(self).items():
            if isinstance(values, np.ndarray):
                setattr(self, name, carry_over(values, previous))

    def observe(self, request: Floats, use: Floats, wait: Floats, seconds: float) -> None:
        last_use, last_demand = self._last_use, self._last_demand
        self._last_use, self._last_demand = use, use + wait
        if self._all_stalled(last_demand):
            return
        # A service on many CPUs never stops altogether. Its breaks are dips below its own peak.
        faded_peak = self._peak * math.exp(-seconds / _PEAK_MEMORY)
        self._peak = np.maximum(faded_peak, np.minimum(use, last_use))
        load = use / np.maximum(self._peak, 1)
        resting = clearly_rests(load, wait)
        running = self._still_running(runs_without_break(load, wait), resting, seconds)

        kept = math.exp(-seconds / _MEMORY)
        self._breaks = self._breaks * kept + (resting & (use >= _WORKING))
        # A busy pod that soon drained was no batch job: wait longer before doubting it again.
        mistaken = ~running & (self.busy_for > 0) & (self._run < _LONG_RUN)
        self._longest_burst = np.maximum(self._longest_burst * kept, self._run * mistaken)
        self._run = (self._run + seconds) * running
        overrun = self._run - np.maximum(self._busy_after, _BURST_MARGIN * self._longest_burst)

        self._surplus = np.maximum(self._surplus + (use - _SLACK * request) * seconds, 0) * running
        allowed = np.maximum(request, np.minimum(_SURPLUS_PER_BREAK * self._breaks, _MOST_SURPLUS))
        # Once lowered it runs up no more surplus, so the finding stands until it rests.
        greedy = (self._surplus > allowed) | (self._greedy_for > 0) & running
        self._greedy_for = (self._greedy_for + seconds) * greedy

        self.busy_for = np.minimum(overrun, self._greedy_for)
        halfway = (overrun > -self._busy_after / 2) & (greedy | (self._surplus > allowed / 2))
        self.in_question = halfway & (self.busy_for < 2 * SETTLED_SECONDS)

    def _still_running(self, unbroken: Bools, resting: Bools, seconds: float) -> Bools:
        self._broken = (self._broken + seconds) * ~unbroken
        tolerated = (self.busy_for > 0) & (self._broken < _TOLERATED_SECONDS)
        runnable = unbroken | tolerated & ~resting
        doubtful = (self.busy_for >= SETTLED_SECONDS) & (self._since_break >= _DOUBT_SECONDS)
        self._since_break = (self._since_break + seconds) * runnable
        return runnable | doubtful

    def _all_stalled(self, last_demand: Floats) -> bool:
        """When every pod slows at once, the machine paused: nobody took a break."""
        return bool((self._last_demand <= _STALL * last_demand).all() and last_demand.any())
