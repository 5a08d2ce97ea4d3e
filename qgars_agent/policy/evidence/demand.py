"""What a pod's two counters say about how much CPU it wants.

*Use* is cores consumed. *Wait* is the pod's CPU pressure: the part of the time in which one of its
tasks waited for a CPU. The kernel averages it over the CPUs that the pod touched, so it is no
number of cores. A thread that waits all the time shows 1 on one CPU, and 0.125 if it moves among
eight. On a node of 16 CPUs a wait of 0.1 can thus stand for anything up to 1.6 cores.

*Backlog* is the seconds waited for each second run. A pod that uses 0.1 cores and waits 0.3 of the
time has a backlog of 3. It is only ever measured; what the policy ranks by is called urgency.
"""

import math

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, PerPod, clamp, smooth
from qgars_agent.policy.inputs import Observation, PodTable

SATURATED = 0.8
"""The utilisation from which a node counts as full."""
LEAST_REQUEST = 0.025
"""Cores. The kubelet gives every smaller request the same weight, 1."""
WAIT_UNDERCOUNT = 2.0
"""A thread usually moves between two CPUs, and then shows half of its wait."""

# Use + wait below which a pod is asleep.
_AWAKE = 0.002
_AVERAGE_SECONDS = 1.0
_LONG_AVERAGE_SECONDS = 3.0
_PEAK_MEMORY_SECONDS = 30.0
# A starved thread moves most of all, so its wait counts for more before we say that it slept.
_STARVED_UNDERCOUNT = 2.5
BREAK_BELOW = 0.55
"""Cores. A pod that wanted less than this had nothing to run for a good part of the epoch."""
FLAT_OUT = 0.9
"""The part of the time from which a thread counts as never sleeping."""
# Beside a busy pod of 1500m, a service of 100m can wait half of the time and still keep up.
# Only from this use + wait over a second is it taken to want more than it gets.
_SELDOM_SLEEPS = 0.75
_LONGEST_WAIT = 0.999
_GUESSED_WAIT = 0.1
# A use of up to this much over a whole number of cores is taken for an error of measurement.
_THREAD_MARGIN = 0.05
# Cores. Keeps one slow wake-up of an idle pod from looking like a long queue.
_LEAST_USE = 0.01
# The kernel rounds each CPU's time down to whole ticks. From this many CPUs, and this utilisation,
# a pod that is spread over them can wait and still show nothing.
_MANY_CPUS, _NO_CPU_TO_SPARE = 4, 0.9


def took_a_break(use: Floats, wait: Floats) -> Bools:
    """Whether the pod seems to have had nothing to run for a good part of the epoch."""
    return use + _STARVED_UNDERCOUNT * wait < BREAK_BELOW


def runs_flat_out(use: Floats, wait: Floats) -> Bools:
    """Whether the pod may have had a thread to run at every moment."""
    return use + WAIT_UNDERCOUNT * wait >= FLAT_OUT


def likely_demand(use: Floats, wait: Floats, may_be_starved: Bools | bool = True) -> Floats:
    """Cores. A pod that sleeps between requests gets them done, however long each one waits."""
    starved = runs_flat_out(use, wait) & may_be_starved
    return use + wait * np.where(starved, np.maximum(use, 1), use)


def wanted_cores(use: Floats, wait: Floats) -> Floats:
    """What the pod would have used had it never waited, for one thread or for many."""
    many_threads: Floats = use / (1 - np.minimum(wait, _LONGEST_WAIT))
    return np.maximum(use + WAIT_UNDERCOUNT * wait, many_threads)


def hides_waits(seen: Observation) -> bool:
    """Whether the node is so large and so full that a small wait, or none, proves nothing."""
    return seen.cpus >= _MANY_CPUS and seen.utilisation >= _NO_CPU_TO_SPARE


def guess_wait(table: PodTable, seen: Observation) -> Floats:
    """For kernels without pressure files. On a full node every running pod waits a little.

    A starved pod looks idle there, so a lowered one is taken to want more.
    """
    past_request = seen.use >= np.maximum(table.request, LEAST_REQUEST)
    guess = np.where(
        past_request | seen.lowered,
        clamp(1 - seen.use, _GUESSED_WAIT, 1),
        np.minimum(seen.use, _GUESSED_WAIT),
    )
    return guess * (seen.utilisation >= SATURATED)


class Averages(PerPod):
    """Use and wait over one second and over three, and the highest of each in about 30."""

    def __init__(self) -> None:
        self.use: Floats = np.zeros(0)
        self.wait: Floats = np.zeros(0)
        self.long_use: Floats = np.zeros(0)
        self.long_wait: Floats = np.zeros(0)
        self.peak_use: Floats = np.zeros(0)
        self.peak_wait: Floats = np.zeros(0)
        self._last_use: Floats = np.zeros(0)

    def observe(self, use: Floats, wait: Floats, seconds: float, counts: Bools) -> None:
        """A wait that no longer `counts` is forgotten whole, since throttling is reported late."""
        self.use = smooth(self.use, use, seconds, _AVERAGE_SECONDS)
        self.wait = smooth(self.wait, wait, seconds, _AVERAGE_SECONDS) * counts
        self.long_use = smooth(self.long_use, use, seconds, _LONG_AVERAGE_SECONDS)
        self.long_wait = smooth(self.long_wait, wait, seconds, _LONG_AVERAGE_SECONDS) * counts
        fade = math.exp(-seconds / _PEAK_MEMORY_SECONDS)
        # A late read inflates one epoch, so a peak must last two.
        self.peak_use = np.maximum(self.peak_use * fade, np.minimum(use, self._last_use))
        self.peak_wait = np.maximum(self.peak_wait * fade, self.wait)
        self._last_use = use

    def awake(self) -> Bools:
        return self.long_use + self.long_wait >= _AWAKE

    def threads(self) -> Floats:
        """How many threads the pod has lately been seen to run at once, at least."""
        return np.maximum(np.ceil(self.peak_use - _THREAD_MARGIN), 1)

    def seldom_sleeps(self) -> Bools:
        return self.use + self.wait >= _SELDOM_SLEEPS

    def never_rests(self) -> Bools:
        return likely_demand(self.use, self.wait) >= FLAT_OUT * self.threads()

    def backlog(self) -> Floats:
        """A pod on several CPUs runs all the time, so its use counts as one core at most."""
        return self.wait / clamp(self.use, _LEAST_USE, 1)
