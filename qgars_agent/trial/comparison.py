"""Comparing each pair of periods: the services together, each service, and batch work."""

from dataclasses import dataclass, field, replace

from qgars_agent.trial.period import Period
from qgars_agent.trial.result import LEAST_BATCH, Loss, Result, Sums
from qgars_agent.trial.statistics import LEAST_PAIRS, Mean, log_ratio

# Seconds waited for each second run. Below the first, the services together wait too little to
# compare. Below the second, a pod waits too little to be named.
_NEGLIGIBLE_TOTAL = 0.001
_NEGLIGIBLE_FOR_A_POD = 0.01
# A smaller rise is not worth an operator's attention, however steady it is.
_LEAST_LOSS = 1.05


@dataclass(frozen=True)
class Comparison:
    """It never changes, so another thread can write it to disk."""

    result: Result = field(default_factory=Result)
    pods: dict[str, Mean] = field(default_factory=dict)
    """The logarithm of each service's wait ratio."""

    def with_pair(self, on: Period, off: Period, least_seconds: float) -> "Comparison":
        """A pod counts only if it was measured for `least_seconds` on each side."""
        with_us, without = on.backlogs(least_seconds), off.backlogs(least_seconds)
        if not (both := sorted(with_us.keys() & without.keys())):
            return self
        total_on, total_off = sum(with_us[pod] for pod in both), sum(without[pod] for pod in both)
        pair = Sums(
            log_ratio(total_on, total_off, _NEGLIGIBLE_TOTAL),
            total_on / len(both),
            total_off / len(both),
        )
        batch_on, batch_off = on.batch_cores(), off.batch_cores()
        if max(batch_on, batch_off) >= LEAST_BATCH:
            pair = replace(pair, batch_change=Mean(1, batch_on - batch_off), batch_off=batch_off)

        pods = dict(self.pods)
        for pod in both:
            latest = log_ratio(with_us[pod], without[pod], _NEGLIGIBLE_FOR_A_POD)
            pods[pod] = pods.get(pod, Mean()) + latest
        loss = _lost_most(pods)
        # Pods that have left are forgotten, but deleting a victim must not clear the record.
        kept = {*with_us, *without, *([loss.pod] if loss and loss.beyond_chance else [])}
        pods = {pod: logs for pod, logs in pods.items() if pod in kept}
        return Comparison(Result(self.result.sums + pair, loss), pods)


def _lost_most(pods: dict[str, Mean]) -> Loss | None:
    judged = {pod: logs for pod, logs in pods.items() if logs.pairs >= LEAST_PAIRS}
    losses = (Loss(pod, logs, len(judged)) for pod, logs in judged.items())
    return max(
        (loss for loss in losses if loss.wait_ratio >= _LEAST_LOSS),
        key=lambda loss: (loss.beyond_chance, loss.wait_ratio),
        default=None,
    )
