"""Scoring Hedge's two experts, the prior and the baseline, on the epoch that followed.

Afterwards we know who wanted CPU and who could not afford to wait. Each such pod has a *stake*, and
an expert's loss is how far its shares, among the pods that wanted CPU, were from those stakes.

The prior must not be able to talk a stake down. Lowering a pod makes it wait more, take fewer
breaks and fail probes, and each of these raises its stake or leaves it alone. A stake is zero only
for a pod whose spec says batch, or that proved hungry at the kubelet's own weight, and only until
it drains or is hurt.
"""

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, PerPod
from qgars_agent.policy.ranking.shares import normalise

# A pod that waits more than this part of the time is falling behind, and its stake grows with it.
_BEHIND = 0.5
# A smaller difference is rounding, and must not be scaled up into a verdict.
_TIE = 1e-6
# The baseline's loss in a tie. A prior that does no harm earns trust slowly, so that the weight of
# a pod that has been asleep is in place before its burst.
_TIE_LOSS = 0.25


def stakes(claim: Floats, wait: Floats, can_wait: Bools) -> Floats:
    """`claim` is the request times the SLA weight and the queue gauge, as they are now."""
    return np.where(can_wait, 0, claim * np.maximum(wait / _BEHIND, 1))


def divergence(stake: Floats, shares: Floats, wanted_cpu: Bools) -> float:
    """Σ s·ln(s/θ): the proportional-fair utility that the shares θ lose against the best ones."""
    stake, shares = normalise(stake, wanted_cpu), normalise(shares, wanted_cpu)
    held = stake > 0
    return max(float(stake[held] @ np.log(stake[held] / shares[held])), 0.0)


class Scorecard(PerPod):
    """The experts' last shares. They follow the pod list, since harm arrives with a new one."""

    def __init__(self) -> None:
        self._prior: Floats = np.zeros(0)
        self._baseline: Floats = np.zeros(0)

    def enter(self, prior: Floats, baseline: Floats) -> None:
        self._prior, self._baseline = prior, baseline

    def losses(self, stake: Floats, wanted_cpu: Bools) -> tuple[float, float]:
        """The prior's and the baseline's, over the larger of the two."""
        wanted_cpu = wanted_cpu & (self._prior > 0)
        prior = divergence(stake, self._prior, wanted_cpu)
        baseline = divergence(stake, self._baseline, wanted_cpu)
        if abs(prior - baseline) < _TIE:
            return 0.0, _TIE_LOSS if stake[wanted_cpu].any() else 0.0
        scale = max(prior, baseline)
        return prior / scale, baseline / scale
