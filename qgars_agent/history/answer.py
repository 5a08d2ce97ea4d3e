"""What `/history` says of a pod or a workload on one node. docs/why.md explains each field."""

from dataclasses import asdict, dataclass, field
from typing import Any

VERSION = 1
MOST_LISTED = 100
"""Of pods and of episodes, the latest are listed. The totals cover all."""


@dataclass
class Sighting:
    name: str
    uid: str
    role: str
    first_seen: float
    last_seen: float


@dataclass
class Totals:
    """Sums over the pods, in seconds."""

    pods: int = 0
    watched: float = 0.0
    unwatched: float = 0.0
    used: float = 0.0
    waited: float = 0.0
    throttled: float = 0.0
    pinned: float = 0.0
    without_pressure: float = 0.0
    episodes: int = 0
    lowered: float = 0.0
    cost: float = 0.0
    would_be_episodes: int = 0
    would_be_lowered: float = 0.0


@dataclass
class Episode:
    pod: str
    applied: bool
    start: float
    end: float
    kubelet_weight: int
    lowest_weight: int
    lowered_seconds: float = 0.0
    cores: float = 0.0
    cost_seconds: float | None = None
    reasons: list[str] = field(default_factory=list)
    lowered_for: list[str] = field(default_factory=list)


@dataclass
class Neighbour:
    namespace: str
    workload: str
    role: str
    cores: float
    cores_otherwise: float | None
    rose: bool


@dataclass
class WorstWait:
    at: float
    seconds: float
    wait: float
    busy: float
    neighbours: list[Neighbour]


@dataclass
class Answer:
    version: int
    recorded_since: float | None
    problem: str | None
    totals: Totals
    pods: list[Sighting]
    episodes: list[Episode]
    worst_wait: WorstWait | None

    def document(self) -> dict[str, Any]:
        return asdict(self, dict_factory=_rounded)


def _rounded(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    return {name: round(value, 4) if isinstance(value, float) else value for name, value in fields}
