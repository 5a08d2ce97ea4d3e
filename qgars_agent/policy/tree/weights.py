"""From shares to whole weights, only ever below the kubelet's.

Weights cannot rise. So the pod that gains most over its baseline share keeps the kubelet's weight,
and each other pod keeps a *factor* of its own. If the baseline is 0.5 and 0.5 and the shares are
0.8 and 0.2, the factors are 1 and 0.25: two pods of weight 20 get 20 and 5.
"""

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints
from qgars_agent.policy.ranking.shares import Allocation
from qgars_agent.policy.tree.model import IDLE

# The kernel weighs an idle group at 0.3. The gap between these keeps a pod from flapping.
_IDLE_BELOW = 0.4
_IDLE_UNTIL = 0.8
# Each change that the kubelet notices costs an API write, so small ones are skipped.
_DEADBAND = 0.05
WIDE_DEADBAND = 0.25
"""For weights that follow a queue, a size or a floor, which move all the time."""


def lowering_factors(allocation: Allocation, present: Bools) -> Floats:
    """With λ = 0 every factor is 1."""
    gain = np.divide(
        allocation.shares, allocation.baseline, out=np.zeros(len(present)), where=present
    )
    return np.where(present, gain / gain.max(initial=np.finfo(float).tiny), 1)


def pod_weights(
    kubelet: Ints, factor: Floats, current: Ints, may_idle: Bools, restless: Bools
) -> Ints:
    target = kubelet * factor
    weight = np.maximum(np.rint(target), 1).astype(np.intp)
    deadband = np.where(restless, WIDE_DEADBAND, _DEADBAND)
    near = (np.abs(target - current) <= deadband * current) & (current != IDLE)
    weight = np.where(near & (weight < kubelet), current, weight)
    idle_below = np.where(current == IDLE, _IDLE_UNTIL, _IDLE_BELOW)
    weight[may_idle & (target < idle_below)] = IDLE
    return np.minimum(weight, kubelet)
