"""What the policy decided in one epoch."""

from dataclasses import dataclass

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
    backlog: Floats
    allocation: Allocation
    weight: Ints
    burstable_weight: int
    kubelet_burstable_weight: int
    why: tuple[Why, ...]
    wait: Floats
    """Averaged over a second, less the waiting that no weight can shorten."""
    gauged: Bools
    queueing: Bools
    """Whose gauge is worth reading for the next epoch."""
    owed: Bools
    harmed: Bools
    """Released in this epoch, after a restart or lost readiness while lowered."""
