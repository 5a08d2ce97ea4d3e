"""On against off, from running sums, so that a trial of months needs no more memory.

Each pair of periods gives one figure, such as the logarithm of on over off. A coin chose its order,
so with no effect that is as likely above 0 as below, however the load drifts or bunches. Their mean
gives the effect, and Student's t its interval.

Each node tosses its own coins. So the pairs of many nodes count as one longer trial, even where
their loads rise and fall together.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Annotated

from pydantic import Field

LEAST_PAIRS = 5

_CHANCE = 0.05
# Sums are also read from files and from other agents. No true one comes near these bounds.
_MOST = 10**15
_MOST_LOG = 100.0

Count = Annotated[int, Field(ge=0, le=_MOST)]
Total = Annotated[float, Field(ge=0, le=_MOST)]
Interval = tuple[float, float]


@dataclass(frozen=True)
class Mean:
    """Of one figure from each pair."""

    pairs: Count = 0
    value: Annotated[float, Field(ge=-_MOST, le=_MOST)] = 0.0
    squares: Total = 0.0
    """The sum of squared deviations from `value`."""

    @classmethod
    def from_interval(cls, pairs: int, low: float, high: float) -> "Mean":
        """The one whose `interval()` this is."""
        error = (high - low) / 2 / _students_point(pairs, 1)
        return cls(pairs, (low + high) / 2, error**2 * pairs * (pairs - 1))

    def __add__(self, other: "Mean") -> "Mean":
        """As if every figure of both had been taken singly."""
        if not other.pairs:
            return self
        pairs, gap = self.pairs + other.pairs, other.value - self.value
        squares = self.squares + other.squares + gap**2 * self.pairs * other.pairs / pairs
        return Mean(pairs, self.value + gap * other.pairs / pairs, squares)

    def interval(self, among: int = 1) -> Interval | None:
        """95%. The worst `among` many means looks bad by chance, so its interval is wider."""
        if (pairs := self.pairs) < LEAST_PAIRS:
            return None
        margin = _students_point(pairs, among) * math.sqrt(self.squares / (pairs - 1) / pairs)
        return self.value - margin, self.value + margin


def log_ratio(on: float, off: float, negligible: float) -> Mean:
    """Of one pair. Figures below `negligible` count as equal, so noise makes no large ratio."""
    return Mean(1, math.log(max(on, negligible) / max(off, negligible)))


def ratio(log: float) -> float:
    return math.exp(min(max(log, -_MOST_LOG), _MOST_LOG))


def ratio_interval(logs: Mean, among: int = 1) -> Interval | None:
    ends = logs.interval(among)
    return (ratio(ends[0]), ratio(ends[1])) if ends else None


def student(level: float, degrees: int) -> float:
    """A quantile of Student's t. From 3 degrees of freedom, the 97.5% point is within 1%."""
    scale = (degrees - 1.5 - 0.1 / degrees + 0.5825 / degrees**2) / (degrees - 1) ** 2
    return math.sqrt(degrees * math.expm1(scale * NormalDist().inv_cdf(level) ** 2))


def _students_point(pairs: int, among: int) -> float:
    # One degree of freedom less than usual, as in a crossover design: a load that beats in step
    # with the periods gives only two values, for which few pairs look too sure.
    return student(1 - _CHANCE / 2 / among, pairs - 2)
