"""The operator's rules, which say for many pods what annotations say for one.

- name: checkout
  match: {namespace: shop, workload: checkout}
  weight: 4
"""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from qgars_agent.config.lists import LabelKey, LabelValue, Namespace, ObjectName
from qgars_agent.config.sections import NamedSection, Section, list_reader

MIN_SLA_WEIGHT, MAX_SLA_WEIGHT = 0.1, 10.0
EFFECTS = ("weight", "role", "exclude", "light_first", "cpu_burst")


class Match(Section):
    """Every condition that is given must hold."""

    namespace: Namespace | None = None
    workload: ObjectName | None = None
    labels: dict[LabelKey, LabelValue] = Field(default_factory=dict)
    priority_class: ObjectName | None = None


class Rule(NamedSection):
    match: Match
    weight: float | None = Field(None, ge=MIN_SLA_WEIGHT, le=MAX_SLA_WEIGHT)
    role: Literal["service", "batch"] | None = None
    exclude: bool | None = None
    light_first: bool | None = None
    cpu_burst: bool | None = None

    @model_validator(mode="after")
    def _has_an_effect(self) -> Self:
        if all(getattr(self, effect) is None for effect in EFFECTS):
            raise ValueError(f"it sets none of {', '.join(EFFECTS)}")
        return self


_read_rules = list_reader(Rule, "rule", "{name: a, match: {namespace: b}, weight: 2}")
Rules = Annotated[tuple[Rule, ...], BeforeValidator(_read_rules)]
