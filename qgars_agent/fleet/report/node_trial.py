"""One node's trial, read from its agent's `/status`."""

import math
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field, TypeAdapter

from qgars_agent.fleet.cluster import Json
from qgars_agent.trial.result import Loss, Result, Sums
from qgars_agent.trial.statistics import Mean, Total

_SWITCHES = ("light_first", "cpu_burst")
# Unix time in the year 3000.
_LATEST = 32_503_680_000


@dataclass(frozen=True)
class NodeTrial:
    result: Result
    batch_ratio: Total | None
    period_seconds: Total
    switches: tuple[str, ...]
    """The optional features that are on."""
    pool: str | None
    """By the setting `pools`."""
    started: Annotated[float, Field(ge=0, le=_LATEST)] | None
    settings_digest: str | None
    has_sums: bool
    """An agent of 0.2.0 gives ratios alone."""


_NODE_TRIAL = TypeAdapter(NodeTrial)


def read_trial(status: Json) -> NodeTrial | str:
    """Its trial, or why it has none. Raises if the document is of another shape."""
    if (trial := status["trial"]) is None:
        mode = status["mode"]
        return "its agent is starting" if mode == "trial" else f"its mode is {mode}"
    if not trial["periods"] and status.get("signal", "pressure") != "pressure":
        return "it has no cpu.pressure files, so waits cannot be measured"
    has_sums = "sums" in trial
    result = {"sums": trial.get("sums"), "lost_most": trial["lost_most"]}
    return _NODE_TRIAL.validate_python(
        {
            "result": result if has_sums else _from_ratios(trial),
            "batch_ratio": trial["batch_ratio"],
            "period_seconds": trial["period_seconds"],
            "switches": [name for name in _SWITCHES if status.get(name)],
            "pool": status.get("pool"),
            "started": trial.get("started"),
            "settings_digest": trial.get("settings_digest"),
            "has_sums": has_sums,
        }
    )


def _from_ratios(trial: Json) -> Json:
    """An interval gives back the sums that it was made of. Before there is one, nothing does."""
    if not trial["wait_ratio_interval"]:
        return {}

    def logs(finding: Json) -> Json:
        low, high = map(math.log, finding["wait_ratio_interval"])
        return vars(Mean.from_interval(trial["periods"] // 2, low, high))

    loss = trial["lost_most"]
    return {
        "sums": vars(Sums()) | {"log_wait_ratio": logs(trial)},
        # Its interval is wide enough for the pods of its own node already.
        "lost_most": loss and vars(Loss(loss["pod"], Mean(), 1)) | {"log_wait_ratio": logs(loss)},
    }
