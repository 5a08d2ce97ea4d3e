"""The gauges of `mode: trial`. A figure is absent until it is known."""

from collections.abc import Iterator

from prometheus_client.core import Metric

from qgars_agent.telemetry.families import POD_LABELS, family, gauge, one_hot
from qgars_agent.trial.result import Verdict
from qgars_agent.trial.trial import Phase, TrialStatus


def trial_gauges(trial: TrialStatus) -> Iterator[Metric]:
    result = trial.result
    yield one_hot("trial_phase", "The side that this moment is on.", "phase", Phase, trial.phase)
    yield one_hot("trial_verdict", "What the trial has found.", "verdict", Verdict, result.verdict)
    yield gauge("trial_periods", "Periods that have been compared.", result.periods)
    low, high = result.interval or (None, None)
    for name, text, value in (
        ("wait_ratio", "Services' CPU wait for each second run, on over off.", result.wait_ratio),
        ("wait_ratio_low", "Low end of the wait ratio's 95% interval.", low),
        ("wait_ratio_high", "High end of the wait ratio's 95% interval.", high),
        ("batch_ratio", "CPU that batch work got, on over off.", result.batch_ratio),
    ):
        if value is not None:
            yield gauge(f"trial_{name}", text, value)
    losses = [result.lost_most] if result.lost_most else []
    yield family(
        "trial_lost_most_wait_ratio",
        "The wait ratio of the service that lost most.",
        (*POD_LABELS, "beyond_chance"),
        (
            ((*loss.pod.split("/", 1), str(loss.beyond_chance).lower()), loss.wait_ratio)
            for loss in losses
        ),
    )
