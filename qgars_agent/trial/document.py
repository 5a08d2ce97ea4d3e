"""The part `trial` of `/status`."""

from dataclasses import asdict
from typing import Any

from qgars_agent.trial.result import Loss, Result
from qgars_agent.trial.statistics import Interval
from qgars_agent.trial.trial import TrialStatus

Json = dict[str, Any]


def trial_document(trial: TrialStatus) -> Json:
    result = trial.result
    return {
        "phase": trial.phase,
        "period_seconds": trial.period_seconds,
        "started": trial.progress.started,
        "settings_digest": trial.progress.settings_digest,
        **result_document(result),
        "lost_most": loss_document(result.lost_most) if result.lost_most else None,
        "sums": asdict(result.sums),
    }


def result_document(result: Result) -> Json:
    return {
        "periods": result.periods,
        "verdict": result.verdict,
        "wait_ratio": result.wait_ratio,
        "wait_ratio_interval": _listed(result.interval),
        "batch_ratio": result.batch_ratio,
        "batch_ratio_interval": _listed(result.batch_interval),
    }


def loss_document(loss: Loss) -> Json:
    return asdict(loss) | {
        "wait_ratio": loss.wait_ratio,
        "wait_ratio_interval": _listed(loss.interval),
        "beyond_chance": loss.beyond_chance,
    }


def _listed(interval: Interval | None) -> list[float] | None:
    return list(interval) if interval else None
