"""The settings that hold on one node."""

from collections.abc import Mapping
from dataclasses import dataclass

from qgars_agent.config.model import Settings


@dataclass(frozen=True)
class InForce:
    given: Settings
    """As every node gets them."""
    settings: Settings
    """With those of the node's pool laid over them."""
    pool: str | None = None
    undecided: bool = False
    """There are pools, and the node's labels are not known. Nothing may be written."""

    @classmethod
    def on_node(cls, given: Settings, labels: Mapping[str, str] | None) -> "InForce":
        if labels is None:
            return cls(given, given, undecided=bool(given.pools))
        pool = next((pool for pool in given.pools if pool.has_node(labels)), None)
        return cls(given, given.in_pool(pool), pool.name) if pool else cls(given, given)
