"""Settings that hold on some nodes only.

- name: canary
  node_labels: {example.com/pool: canary}
  settings: {mode: enforce}
"""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, model_validator

from qgars_agent.config.lists import LabelKey, LabelValue
from qgars_agent.config.sections import NamedSection, list_reader


class NodePool(NamedSection):
    node_labels: dict[LabelKey, LabelValue]
    settings: dict[str, Any] = Field(default_factory=dict)
    """As they were typed. `Settings` checks them, together with those that they are laid over."""

    @model_validator(mode="before")
    @classmethod
    def _may_change_nothing(cls, pool: object) -> object:
        """A pool with no settings keeps its nodes out of the pools after it."""
        if isinstance(pool, dict) and pool.get("settings") in (None, {}):
            return {key: value for key, value in pool.items() if key != "settings"}
        return pool

    def has_node(self, labels: Mapping[str, str]) -> bool:
        return self.node_labels.items() <= labels.items()

    def without(self, names: frozenset[str]) -> "NodePool":
        kept = {name: value for name, value in self.settings.items() if name not in names}
        return self.model_copy(update={"settings": kept})


_read_pools = list_reader(
    NodePool, "pool", "{name: a, node_labels: {b: c}, settings: {mode: trial}}"
)
NodePools = Annotated[tuple[NodePool, ...], BeforeValidator(_read_pools)]
