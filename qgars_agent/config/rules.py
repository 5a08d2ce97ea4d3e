"""The operator's rules, which say for many pods what annotations say for one.

- name: checkout
  match: {namespace: shop, workload: checkout}
  weight: 4
"""

from typing import Annotated, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from qgars_agent.config.lists import LabelKey, LabelValue, Namespace, ObjectName, RuleName
from qgars_agent.config.yaml_text import compose, plain

MIN_SLA_WEIGHT, MAX_SLA_WEIGHT = 0.1, 10.0


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _has_known_filled_keys(cls, section: object) -> object:
        keys = ", ".join(cls.model_fields)
        if not isinstance(section, dict):
            raise ValueError(f"expected a section with keys among {keys}")
        for key, value in section.items():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {str(key)[:80]!r}; the keys are {keys}")
            # Skipping a condition that was left blank would widen the rule.
            if value is None or value == {}:
                raise ValueError(f"{key} is empty")
        return section


class Match(_Section):
    """Every condition that is given must hold."""

    namespace: Namespace | None = None
    workload: ObjectName | None = None
    labels: dict[LabelKey, LabelValue] = Field(default_factory=dict)
    priority_class: ObjectName | None = None


class Rule(_Section):
    name: RuleName
    match: Match
    weight: float | None = Field(None, ge=MIN_SLA_WEIGHT, le=MAX_SLA_WEIGHT)
    role: Literal["service", "batch"] | None = None
    exclude: bool | None = None
    light_first: bool | None = None

    @model_validator(mode="after")
    def _has_an_effect(self) -> Self:
        if all(value is None for value in (self.weight, self.role, self.exclude, self.light_first)):
            raise ValueError("it sets none of weight, role, exclude and light_first")
        return self


def _read_rules(value: object) -> tuple[Rule, ...]:
    entries = plain(compose(value)) if isinstance(value, str) else value
    if not isinstance(entries, list | tuple):
        raise ValueError("expected a list, such as [{name: a, match: {namespace: b}, weight: 2}]")
    rules: dict[str, Rule] = {}
    for number, entry in enumerate(entries, start=1):
        rule = _read_rule(entry, number)
        if rule.name in rules:
            raise ValueError(f"two rules are named {rule.name!r}")
        rules[rule.name] = rule
    return tuple(rules.values())


def _read_rule(entry: object, number: int) -> Rule:
    try:
        return entry if isinstance(entry, Rule) else Rule.model_validate(entry)
    except ValidationError as error:
        name = entry.get("name") if isinstance(entry, dict) else None
        title = repr(name[:80]) if name and isinstance(name, str) else f"number {number}"
        detail = error.errors()[0]
        place = "".join(f"{key}: " for key in detail["loc"][:2])
        cause = detail["msg"].removeprefix("Value error, ")
        raise ValueError(f"rule {title}: {place}{cause}") from None


Rules = Annotated[tuple[Rule, ...], BeforeValidator(_read_rules)]
