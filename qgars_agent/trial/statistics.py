"""On against off, from running sums, so that a trial of months needs no more memory.

Each pair of periods gives the logarithm of on over off. A coin chose its order, so with no effect
that is as likely above 0 as below, however the load drifts or bunches. Their mean gives the ratio,
and Student's t its interval.
"""

import math
from statistics import NormalDist

LEAST_PAIRS = 5

_CHANCE = 0.05


class Ratio:
    """The geometric mean of on over off."""

    def __init__(self, negligible: float) -> None:
        """Figures below `negligible` count as equal, so that noise makes no large ratio."""
        self._negligible = negligible
        self.pairs = 0
        self._mean = self._squares = 0.0

    def add(self, on: float, off: float) -> None:
        log_ratio = math.log(max(on, self._negligible) / max(off, self._negligible))
        # Welford's running mean and sum of squared deviations.
        self.pairs += 1
        deviation = log_ratio - self._mean
        self._mean += deviation / self.pairs
        self._squares += deviation**2 * (1 - 1 / self.pairs)

    @property
    def value(self) -> float:
        return math.exp(self._mean)

    def interval(self, among: int = 1) -> tuple[float, float] | None:
        """95%. The worst `among` many ratios looks bad by chance, so its interval is wider."""
        if (pairs := self.pairs) < LEAST_PAIRS:
            return None
        # One degree of freedom less than usual, as in a crossover design: a load that beats
        # in step with the periods gives only two values, for which few pairs look too sure.
        point = student(1 - _CHANCE / 2 / among, pairs - 2)
        margin = point * math.sqrt(self._squares / (pairs - 1) / pairs)
        return math.exp(self._mean - margin), math.exp(self._mean + margin)


def student(level: float, degrees: int) -> float:
    """A quantile of Student's t. From 3 degrees of freedom, the 97.5% point is within 1%."""
    scale = (degrees - 1.5 - 0.1 / degrees + 0.5825 / degrees**2) / (degrees - 1) ** 2
    return math.sqrt(degrees * math.expm1(scale * NormalDist().inv_cdf(level) ** 2))
