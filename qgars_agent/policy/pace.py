"""The time until the next decision.

The agent's CPU comes out of the pods', and near saturation that lengthens their tail.
So it looks less often when less can come of it.
"""

from enum import Enum, auto

from qgars_agent.policy.settings import PolicySettings


class Pace(Enum):
    CHANGING = auto()
    """A pod is being lowered or rechecked, or may have to be raised soon."""
    STEADY = auto()
    """Pods are lowered, show their queues, or may soon be lowered."""
    RESTING = auto()


# Epochs, and the most seconds. A longer steady epoch could hide more than the ledger allows for.
_STRETCH = {Pace.CHANGING: (1, 0.0), Pace.STEADY: (2, 0.2), Pace.RESTING: (5, 0.5)}


def epoch_seconds(settings: PolicySettings, pace: Pace) -> float:
    epochs, longest = _STRETCH[pace if settings.adaptive_epoch else Pace.CHANGING]
    return max(settings.epoch, min(epochs * settings.epoch, longest))
