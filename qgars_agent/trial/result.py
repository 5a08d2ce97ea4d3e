"""What a trial has found, on one node or on many."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Annotated

from pydantic import Field

from qgars_agent.trial.statistics import Interval, Mean, Total, ratio, ratio_interval

LEAST_BATCH = 0.01
"""Cores."""

_MOST_PODS = 10**9


class Verdict(StrEnum):
    TOO_EARLY = "too_early"
    NO_DIFFERENCE = "no_difference"
    LESS_WAIT = "less_wait"
    MORE_WAIT = "more_wait"

    @classmethod
    def of(cls, interval: Interval | None) -> "Verdict":
        if interval is None:
            return cls.TOO_EARLY
        low, high = interval
        if high < 1:
            return cls.LESS_WAIT
        return cls.MORE_WAIT if low > 1 else cls.NO_DIFFERENCE


@dataclass(frozen=True)
class Sums:
    """Over pairs of periods. Those of several nodes can be added."""

    log_wait_ratio: Mean = field(default_factory=Mean)
    backlog_on: Total = 0.0
    """Of the mean service in each pair."""
    backlog_off: Total = 0.0
    batch_change: Mean = field(default_factory=Mean)
    """Cores, on less off, in the pairs that had batch work."""
    batch_off: Total = 0.0

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            self.log_wait_ratio + other.log_wait_ratio,
            self.backlog_on + other.backlog_on,
            self.backlog_off + other.backlog_off,
            self.batch_change + other.batch_change,
            self.batch_off + other.batch_off,
        )


@dataclass(frozen=True)
class Loss:
    pod: str
    """As namespace/name."""
    log_wait_ratio: Mean
    among: Annotated[int, Field(ge=1, le=_MOST_PODS)]
    """How many pods it was picked from."""

    @property
    def wait_ratio(self) -> float:
        return ratio(self.log_wait_ratio.value)

    @property
    def interval(self) -> Interval | None:
        return ratio_interval(self.log_wait_ratio, self.among)

    @property
    def beyond_chance(self) -> bool:
        return Verdict.of(self.interval) is Verdict.MORE_WAIT


@dataclass(frozen=True)
class Result:
    sums: Sums = Sums()
    lost_most: Loss | None = None

    @property
    def periods(self) -> int:
        """That were compared: half on, half off."""
        return 2 * self.sums.log_wait_ratio.pairs

    @property
    def wait_ratio(self) -> float | None:
        """The geometric mean of on over off."""
        return ratio(self.sums.log_wait_ratio.value) if self.periods else None

    @property
    def interval(self) -> Interval | None:
        """95%, of `wait_ratio`."""
        return ratio_interval(self.sums.log_wait_ratio)

    @property
    def verdict(self) -> Verdict:
        return Verdict.of(self.interval)

    @property
    def batch_ratio(self) -> float | None:
        """All the CPU that batch work got while on, over all that it got while off."""
        return self._as_batch_ratio(self.sums.batch_change.value) if self._has_batch else None

    @property
    def batch_interval(self) -> Interval | None:
        ends = self.sums.batch_change.interval() if self._has_batch else None
        return (self._as_batch_ratio(ends[0]), self._as_batch_ratio(ends[1])) if ends else None

    @property
    def _has_batch(self) -> bool:
        return 0 < LEAST_BATCH * self.sums.batch_change.pairs <= self.sums.batch_off

    def _as_batch_ratio(self, change: float) -> float:
        return max(1 + change * self.sums.batch_change.pairs / self.sums.batch_off, 0)
