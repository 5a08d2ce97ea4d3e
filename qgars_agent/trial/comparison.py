"""What a trial has found: the services' wait on over off, and the service that lost most."""

from dataclasses import dataclass
from enum import StrEnum

from qgars_agent.trial.period import Period
from qgars_agent.trial.statistics import LEAST_PAIRS, Ratio

# Seconds waited for each second run. Below the first, the services together wait too little to
# compare. Below the second, a pod waits too little to be named.
_NEGLIGIBLE_TOTAL = 0.001
_NEGLIGIBLE_FOR_A_POD = 0.01
# Cores.
_LEAST_BATCH = 0.01
# A smaller rise is not worth an operator's attention, however steady it is.
_LEAST_LOSS = 1.05


class Verdict(StrEnum):
    TOO_EARLY = "too_early"
    NO_DIFFERENCE = "no_difference"
    LESS_WAIT = "less_wait"
    MORE_WAIT = "more_wait"


@dataclass(frozen=True)
class Loss:
    pod: str
    """As namespace/name."""
    wait_ratio: float
    interval: tuple[float, float]

    @property
    def beyond_chance(self) -> bool:
        return self.interval[0] > 1


@dataclass(frozen=True)
class Result:
    periods: int = 0
    """That were compared: half on, half off."""
    wait_ratio: float | None = None
    interval: tuple[float, float] | None = None
    """95%, of `wait_ratio`."""
    batch_ratio: float | None = None
    lost_most: Loss | None = None

    @property
    def verdict(self) -> Verdict:
        if self.interval is None:
            return Verdict.TOO_EARLY
        low, high = self.interval
        if high < 1:
            return Verdict.LESS_WAIT
        return Verdict.MORE_WAIT if low > 1 else Verdict.NO_DIFFERENCE


class Comparison:
    def __init__(self, least_seconds: float) -> None:
        """A pod counts in a pair only if it was measured for `least_seconds` on each side."""
        self._least_seconds = least_seconds
        self._overall = Ratio(_NEGLIGIBLE_TOTAL)
        self._pods: dict[str, Ratio] = {}
        self._batch_on = self._batch_off = 0.0
        self.result = Result()

    def add(self, on: Period, off: Period) -> None:
        with_us, without = on.backlogs(self._least_seconds), off.backlogs(self._least_seconds)
        if not (both := sorted(with_us.keys() & without.keys())):
            return
        self._overall.add(sum(with_us[pod] for pod in both), sum(without[pod] for pod in both))
        for pod in both:
            ratio = self._pods.setdefault(pod, Ratio(_NEGLIGIBLE_FOR_A_POD))
            ratio.add(with_us[pod], without[pod])
        self._batch_on += on.batch_cores()
        self._batch_off += off.batch_cores()
        has_batch = self._batch_off >= _LEAST_BATCH * self._overall.pairs
        loss = self._lost_most()
        self.result = Result(
            periods=2 * self._overall.pairs,
            wait_ratio=self._overall.value,
            interval=self._overall.interval(),
            batch_ratio=self._batch_on / self._batch_off if has_batch else None,
            lost_most=loss,
        )
        # Pods that have left are forgotten, but deleting a victim must not clear the record.
        kept = {*with_us, *without, *([loss.pod] if loss and loss.beyond_chance else [])}
        self._pods = {pod: ratio for pod, ratio in self._pods.items() if pod in kept}

    def _lost_most(self) -> Loss | None:
        among = sum(ratio.pairs >= LEAST_PAIRS for ratio in self._pods.values())
        losses = [
            Loss(pod, ratio.value, interval)
            for pod, ratio in self._pods.items()
            if ratio.value >= _LEAST_LOSS and (interval := ratio.interval(among))
        ]
        return max(losses, key=lambda loss: (loss.beyond_chance, loss.wait_ratio), default=None)
