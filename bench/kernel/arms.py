"""What manages the weights in a run."""

from dataclasses import dataclass, field, replace

import numpy as np

from qgars_agent.policy.arrays import Floats, Ints
from qgars_agent.policy.ranking.window import Ranker, rank_by_sort


def rank_backwards(urgency: Floats, sizes: Ints) -> Ints:
    """The worst valid answer that a sidecar can give."""
    return np.append(np.arange(int(sizes))[::-1], np.arange(int(sizes), len(urgency)))


@dataclass(frozen=True)
class Arm:
    settings: dict[str, object] | None = None
    """The agent's, or None to run without it."""
    ranker: Ranker = field(default=rank_by_sort, repr=False)
    late: float = 0.0
    """Seconds from the agent's reading of the counters to its writes."""
    idle_jobs: bool = False
    no_jobs: bool = False
    jobs_limit: float | None = None
    """The part of the node that the Jobs' CPU limits add up to."""


_LIGHT_FIRST = Arm({"light_first": True})
LIMITED = {f"limit-{percent}": Arm(jobs_limit=percent / 100) for percent in (12, 25, 37, 50)}

ARMS = {
    "kubelet": Arm(),
    "hand": Arm(idle_jobs=True),
    "alone": Arm(no_jobs=True),
    "qgars": Arm({}),
    "observe": Arm({"mode": "observe"}),
    "idle-search": Arm({"idle_search": True}),
    "light-first": _LIGHT_FIRST,
    "light-first-search": Arm({"light_first": True, "idle_search": True}),
    "late": replace(_LIGHT_FIRST, late=0.5),
    "backwards": replace(_LIGHT_FIRST, ranker=rank_backwards),
    "backwards-no-hedge": Arm({"light_first": True, "hedge": "off"}, rank_backwards),
    **LIMITED,
}
