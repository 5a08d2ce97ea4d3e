"""A running trial: says whether to enforce, and books each epoch to the side that was in force."""

import math
import secrets
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from qgars_agent.cgroups.tracker import TrackedPod
from qgars_agent.policy.arrays import Bools
from qgars_agent.policy.inputs import Observation
from qgars_agent.policy.roles import Role
from qgars_agent.trial.comparison import Comparison
from qgars_agent.trial.period import Period
from qgars_agent.trial.result import Result
from qgars_agent.trial.schedule import is_on, settling_seconds
from qgars_agent.trial.statistics import Total

# A pod that was measured for less than this part of a period is left out of that pair.
_LEAST_MEASURED = 0.2


class Phase(StrEnum):
    ON = "on"
    OFF = "off"
    UNCOUNTED = "uncounted"
    """Just after a switch, paused or standing down."""


@dataclass(frozen=True)
class Progress:
    """What outlasts a restart. The pair of periods that was under way does not."""

    settings_digest: str = ""
    started: Total = field(default_factory=time.time)
    """Unix time."""
    updated: Total = field(default_factory=time.time)
    comparison: Comparison = field(default_factory=Comparison)


@dataclass(frozen=True)
class TrialStatus:
    enforcing: bool
    phase: Phase
    period_seconds: float
    progress: Progress

    @property
    def result(self) -> Result:
        return self.progress.comparison.result


class Trial:
    def __init__(
        self,
        period: float,
        own_uid: str | None = None,
        progress: Progress | None = None,
        keep: Callable[[Progress], None] | None = None,
    ) -> None:
        """It goes on from `progress`, and calls `keep` after each pair."""
        self.progress = progress or Progress()
        self._keep = keep
        self._own_uid = own_uid
        self._length = period
        self._seed = secrets.randbits(64)
        self._started: float | None = None
        self._number = -1
        self._on = False
        self._phase = Phase.UNCOUNTED
        self._counts_from = math.inf
        self._pair = {True: Period(), False: Period()}
        self._pods: Sequence[TrackedPod] = ()
        self._names: Sequence[str] = ()
        self._batch: Bools = np.zeros(0, dtype=bool)
        self._services: Bools = np.zeros(0, dtype=bool)

    @property
    def status(self) -> TrialStatus:
        return TrialStatus(self._on, self._phase, self._length, self.progress)

    def step(self, now: float, pods: Sequence[TrackedPod], seen: Observation) -> bool:
        """Books the epoch that ends `now`. True if its decision is to be enforced."""
        if pods is not self._pods:
            self._follow(pods)
        if now - seen.seconds >= self._counts_from:
            self._book(seen)
        if self._started is None:
            self._started = now
        if (number := int((now - self._started) / self._length)) != self._number:
            self._begin(number)
        if self._counts_from == math.inf:
            self._counts_from = now + settling_seconds(self._length)
        side = Phase.ON if self._on else Phase.OFF
        self._phase = side if now >= self._counts_from else Phase.UNCOUNTED
        return self._on

    def interrupt(self) -> None:
        """The node is not as the schedule says. Nothing counts until it has settled again."""
        self._counts_from = math.inf
        self._phase = Phase.UNCOUNTED

    def _begin(self, number: int) -> None:
        if number // 2 != self._number // 2:
            self._end_pair()
        self._number, self._on = number, is_on(self._seed, number)
        self.interrupt()

    def _end_pair(self) -> None:
        before, least = self.progress.comparison, _LEAST_MEASURED * self._length
        after = before.with_pair(self._pair[True], self._pair[False], least)
        self._pair = {True: Period(), False: Period()}
        if after is not before:
            self.progress = replace(self.progress, updated=time.time(), comparison=after)
            if self._keep:
                self._keep(self.progress)

    def _book(self, seen: Observation) -> None:
        if seen.wait is not None:
            # No weight reaches a pod that has CPUs of its own.
            services, batch = self._services & ~seen.pinned, float(seen.use @ self._batch)
            self._pair[self._on].add(
                seen.seconds, self._names, services, seen.wait, seen.use, batch
            )

    def _follow(self, pods: Sequence[TrackedPod]) -> None:
        """Only a pod's spec says which group it is in.

        Being lowered, throttled or unready can all come of enforcing. To choose by those would
        compare different pods on the two sides, and hide the pods that were hurt.
        """
        self._pods = pods
        self._names = [f"{entry.pod.namespace}/{entry.pod.name}" for entry in pods]
        self._batch = np.array([entry.pod.role is Role.BATCH for entry in pods], dtype=bool)
        own = np.array([entry.pod.uid == self._own_uid for entry in pods], dtype=bool)
        self._services = ~(self._batch | own)
