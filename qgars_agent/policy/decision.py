"""What the policy decided in one epoch."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from qgars_agent.policy.arrays import Bools, Floats, Ints
from qgars_agent.policy.pace import Pace
from qgars_agent.policy.ranking.shares import Allocation
from qgars_agent.policy.reasons import Why


@dataclass(frozen=True)
class Decision:
    contended: bool
    pace: Pace
    losses: tuple[float, float]
    """The prior's and the baseline's."""
    allocation: Allocation
    weight: Ints
    burstable_weight: int
    kubelet_burstable_weight: int
    explain: Callable[[], tuple[Why, ...]]
    behind: Bools
    """Heavy pods that delay lighter ones. Only `light_first` lowers them for it."""
    in_the_way: Ints
    """For each pod, the index of one that keeps it from being helped, or -1."""
    owed: Bools
    hurt: tuple[str, ...]
    """The UIDs of pods that restarted, failed or lost readiness while lowered, just now."""

    backlog: Floats
    """Seconds waited for each second run, as measured over the last second."""
    waiting_cores: Floats
    """An estimate of the work that waited, less the waiting that no weight can shorten."""
    gauged: Bools
    queueing: Bools
    """Whose gauge is worth reading for the next epoch."""

    @cached_property
    def why(self) -> tuple[Why, ...]:
        """Worked out on demand, since nobody asks about most epochs."""
        return self.explain()
