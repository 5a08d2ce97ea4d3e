"""The settings that shape the decision. The daemon's settings model extends this one."""

import re
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

_DURATION = re.compile(r"\s*([0-9.eE+-]+)\s*(ms|s|m)\s*")
_SECONDS_PER_UNIT = {"ms": 0.001, "s": 1.0, "m": 60.0}


def _to_seconds(value: object) -> object:
    if isinstance(value, str) and (match := _DURATION.fullmatch(value)):
        return round(float(match[1]) * _SECONDS_PER_UNIT[match[2]], 9)
    return value


Seconds = Annotated[float, BeforeValidator(_to_seconds)]


class PolicySettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    light_first: bool = Field(
        False, description="Put services that use little CPU ahead of those that use much more."
    )
    epoch: Seconds = Field(0.1, ge=0.01, le=0.5, description="Time between decisions.")
    adaptive_epoch: bool = Field(
        True, description="Wait up to five epochs between decisions while little can change."
    )
    window: int = Field(
        16, ge=1, le=256, description="K, the most ranks. Pods of equal urgency share one."
    )
    beta: float = Field(0.5, gt=0, le=100, description="β, the decay of interference with rank.")
    rank_scale: float = Field(
        1.0,
        ge=1e-3,
        le=1e3,
        description="The window's largest urgency, as the solver sees it. Below e^-β a smaller "
        "urgency may outrank a larger one.",
    )
    gamma: float | None = Field(
        None,
        gt=1,
        le=100,
        description="The paper's γ, a fixed step between ranks. Unset, each stands at its urgency.",
    )
    epsilon: float | None = Field(
        None,
        ge=1e-9,
        le=1,
        description="The paper's ε, for a pod outside the window. Unset, it has its urgency.",
    )
    eta: float = Field(4.0, gt=0, le=100, description="η, Hedge's learning rate.")
    hedge: Literal["clamped", "plain", "off"] = Field(
        "clamped", description="`plain` is the paper's rule; `off` fixes λ at 1."
    )
    backlog_signal: Literal["relative", "pressure"] = Field(
        "relative", description="`pressure` ranks by raw CPU pressure, for comparison only."
    )
    busy_after: Seconds = Field(
        10.0,
        ge=0.5,
        le=600,
        description="How long a pod of unknown role must take all the CPU it is offered.",
    )
    calm_after: Seconds = Field(
        30.0, ge=0.5, le=3600, description="Time without contention after which weights go back."
    )
    cpu_idle: bool = Field(True, description="Use `cpu.idle` as the step below weight 1.")
    seed: int = Field(0, ge=0, le=2**32 - 1, description="Seed of the annealer.")
