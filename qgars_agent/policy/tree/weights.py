"""From shares to `cpu.weight` on the QoS tree, only ever below the kubelet's."""

import math

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints
from qgars_agent.policy.ranking.shares import Allocation

IDLE = 0
"""The step below weight 1: `cpu.idle`."""
# The kernel weighs an idle group at 0.3. The gap between these keeps a pod from flapping.
_IDLE_BELOW = 0.4
_IDLE_UNTIL = 0.8
# Each change that the kubelet notices costs an API write, so small ones are skipped.
_DEADBAND = 0.05
# For weights that follow a queue or a debt, which move all the time.
_WIDE_DEADBAND = 0.25


def lowering_factors(allocation: Allocation, present: Bools) -> Floats:
    """What part of its kubelet weight each pod keeps.

    Weights cannot rise. So the pod that gains most over its baseline share keeps the kubelet's
    weight, and the others are scaled down from it. With λ = 0 every factor is 1.
    """
    gain = np.divide(
        allocation.shares, allocation.baseline, out=np.zeros(len(present)), where=present
    )
    return np.where(present, gain / gain.max(initial=np.finfo(float).tiny), 1)


def pod_weights(
    kubelet: Ints, factor: Floats, current: Ints, may_idle: Bools, restless: Bools
) -> Ints:
    target = kubelet * factor
    weight = np.maximum(np.rint(target), 1).astype(np.intp)
    deadband = np.where(restless, _WIDE_DEADBAND, _DEADBAND)
    near = (np.abs(target - current) <= deadband * current) & (current != IDLE)
    weight = np.where(near & (weight < kubelet), current, weight)
    idle_below = np.where(current == IDLE, _IDLE_UNTIL, _IDLE_BELOW)
    weight[may_idle & (target < idle_below)] = IDLE
    return np.minimum(weight, kubelet)


def group_weight(kubelet_group: int, kubelet: Ints, weight: Ints, giving: Bools) -> int:
    """A QoS group's weight, given its members'.

    The group gives up only the part that its `giving` members gave up. While those run they would
    have taken that part anyway, so every other member is left with at least what it had.
    """
    # A group heavier than its known members has some that the pod list lacks.
    total = max(int(kubelet.sum()), kubelet_group)
    kept = total - int((kubelet - weight)[giving].sum())
    return max(1, math.ceil(kubelet_group * kept / total))
