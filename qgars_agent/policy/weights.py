"""From shares to `cpu.weight` on the QoS tree, only ever below the kubelet's."""

import math

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints

IDLE = 0
"""The step below weight 1: `cpu.idle`."""
_IDLE_BELOW = 0.4
_IDLE_UNTIL = 0.8
# Each change that the kubelet notices costs an API write, so small ones are skipped.
_DEADBAND = 0.2
# Queues move all the time.
_QUEUE_DEADBAND = 0.35


def lowering_factors(lift: Floats, favoured: Bools, gauged: Bools) -> Floats:
    """What part of its kubelet weight each pod keeps. `lift` is its share over its baseline share.

    Weights cannot rise, so one lift is pinned to the kubelet's weight and smaller ones scale down.
    Among real queues that is the largest. Otherwise it is the typical favoured pod's, since weights
    are small integers and lowering the middle ranks would waste them.
    """
    if not favoured.any():
        return np.ones_like(lift)
    lifts = np.sort(lift[favoured])
    pivot = np.where(gauged, lift.max(initial=0, where=gauged), lifts[len(lifts) // 2])
    return np.asarray(np.minimum(lift / pivot, 1.0))


def pod_weights(
    kubelet: Ints, factor: Floats, current: Ints, may_idle: Bools, gauged: Bools
) -> Ints:
    target = kubelet * factor
    weight = np.maximum(np.rint(target), 1).astype(np.intp)
    deadband = np.where(gauged, _QUEUE_DEADBAND, _DEADBAND)
    near = (np.abs(target - current) <= deadband * current) & (current != IDLE)
    weight = np.where(near & (factor < 1), current, weight)
    idle_below = np.where(current == IDLE, _IDLE_UNTIL, _IDLE_BELOW)
    weight[may_idle & (target < idle_below)] = IDLE
    return np.minimum(weight, kubelet)


def group_weight(kubelet_group: int, kubelet: Ints, weight: Ints, busy: Bools) -> int:
    """A QoS group's weight, given its members'.

    The group gives up only the part that its busy members gave up. They would have taken that part
    anyway, so every other member is left with at least what it had.
    """
    # A group heavier than its known members has some that the pod list lacks.
    total = max(int(kubelet.sum()), kubelet_group)
    kept = total - int((kubelet - weight)[busy].sum())
    return max(1, math.ceil(kubelet_group * kept / total))
