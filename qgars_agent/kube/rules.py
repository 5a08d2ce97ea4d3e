"""The operator's rules, applied to one pod."""

from collections.abc import Iterable
from dataclasses import dataclass

from qgars_agent.config.rules import Match, Rule
from qgars_agent.kube.resources import Json


@dataclass(frozen=True, slots=True)
class Subject:
    """What a rule can ask of a pod."""

    namespace: str
    workloads: set[str]
    labels: Json
    priority_class: str | None

    def matches(self, match: Match) -> bool:
        return (
            match.namespace in (None, self.namespace)
            and match.workload in (None, *self.workloads)
            and match.priority_class in (None, self.priority_class)
            and all(self.labels.get(key) == value for key, value in match.labels.items())
        )


class MatchedRules:
    """Each value comes from the first matching rule that sets it."""

    def __init__(self, rules: Iterable[Rule], subject: Subject) -> None:
        self._rules = [rule for rule in rules if subject.matches(rule.match)]
        self.names = tuple(rule.name for rule in self._rules)

    def weight(self, otherwise: float) -> float:
        return next((rule.weight for rule in self._rules if rule.weight is not None), otherwise)

    def excluded(self, otherwise: bool) -> bool:
        return next((rule.exclude for rule in self._rules if rule.exclude is not None), otherwise)

    def may_go_behind(self, otherwise: bool) -> bool:
        said = (rule.light_first for rule in self._rules if rule.light_first is not None)
        return next(said, otherwise)

    def may_burst(self, otherwise: bool) -> bool:
        said = (rule.cpu_burst for rule in self._rules if rule.cpu_burst is not None)
        return next(said, otherwise)

    def role(self) -> tuple[str, str] | None:
        """The role, and the name of the rule that gives it."""
        return next(((rule.role, rule.name) for rule in self._rules if rule.role), None)
