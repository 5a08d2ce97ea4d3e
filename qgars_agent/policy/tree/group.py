"""The weight of the `burstable` group.

Guaranteed and BestEffort pods compete with that group as a whole, so lowering a pod inside it helps
them only if the group follows. But the group's other members share its weight. It therefore falls
as its running members do, and no further than leaves each of the others what it had.

A Job of weight 39 and a service of 10 make a group of 49. With the Job idle the group goes to 10,
and the service has as much as before. When the Job falls asleep the group rises again, since under
the kubelet the service would then have had all 49 to itself.
"""

import math

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints
from qgars_agent.policy.evidence.demand import NEARLY_ALL
from qgars_agent.policy.evidence.observer import Evidence
from qgars_agent.policy.tree.model import IDLE, QosTree, cores_per_weight, strength

# A pod that is not lowered may want this many times its size or request before we can answer.
_SURGE = 4.0
# For a BestEffort service the group falls to this part of where its members would put it. At a
# quarter, the tail of heavy Burstable services grows.
_FOR_BEST_EFFORT = 0.5


def following_weight(tree: QosTree, evidence: Evidence, weight: Ints) -> float:
    """At this weight, a member stands to the pods outside as its own weight says."""
    runnable = _runnable(tree, evidence)
    if not (kubelets := float(runnable @ tree.kubelet.pods)):
        return tree.kubelet.burstable
    return tree.kubelet.burstable * float(runnable @ strength(weight)) / kubelets


def helpful_weight(tree: QosTree, evidence: Evidence, weight: Ints, following: float) -> int:
    """The group falls only for a pod outside it, and not so far that a member wakes to less."""
    if not (~(tree.burstable | tree.pools.pinned) & (weight > IDLE)).any():
        return tree.kubelet.burstable
    kubelet, runnable = tree.kubelet.pods, _runnable(tree, evidence)
    running = float(runnable @ kubelet)
    # BestEffort services meet the whole group with a weight of 1, so they get a part of what the
    # Jobs have given up. A Job among them would get it too.
    among = tree.best_effort & evidence.awake
    if (among & evidence.helpable).any() and not (among & evidence.background).any():
        given_up = float(runnable @ ((kubelet - weight) * evidence.yields))
        following *= max(1 - given_up / max(running, 1), _FOR_BEST_EFFORT)
    on_waking = kubelet / (running + (1 - runnable) * kubelet)
    staying = (runnable > 0) & evidence.awake & (weight >= kubelet)
    return max(
        round(max(following, tree.kubelet.burstable * on_waking.max(initial=0, where=staying))), 1
    )


def _runnable(tree: QosTree, evidence: Evidence) -> Floats:
    """The kernel counts a member's weight only for the part of the time in which it is runnable."""
    runnable = np.minimum(evidence.history.size + evidence.background * evidence.awake, 1)
    return np.asarray(runnable * (tree.burstable & ~tree.pools.pinned))


def least_weight(tree: QosTree, evidence: Evidence, weight: Ints, following: float) -> int:
    """The least that leaves each member that is not lowered what the kubelet would give it."""
    group, lowered = tree.kubelet.burstable, weight < tree.kubelet.pods
    demand, least = _demands(tree, evidence, lowered), 1.0
    rates = tree.cores(tree.kubelet, demand) / tree.kubelet.pods
    for pool in tree.full_pools(demand):
        wanted = demand * tree.pools.rivals[pool]
        rate = rates.max(
            axis=1, initial=0, where=tree.burstable & ~lowered & tree.pools.rivals[pool]
        )
        # At that many cores for each unit of weight, this is what the members take between them.
        needed = np.minimum(wanted, strength(weight) * rate[:, None]) @ tree.burstable
        needed[2:] *= NEARLY_ALL
        weights, top = tree.top_level(tree.kubelet, wanted)
        outside = cores_per_weight(weights[1:], top[:, 1:], tree.capacity[pool] - needed)
        cases = np.divide(needed, outside, out=np.full_like(needed, group), where=outside > 0)
        # From `following` up, what the pods outside want makes no difference to a member.
        cases[0] = min(cases[0], following)
        least = max(least, round(cases.max(), 6))
    # A group heavier than its known members has some that the pod list lacks.
    unlisted = max(group - int(tree.kubelet.pods @ tree.burstable) - int(tree.burstable.sum()), 0)
    return min(math.ceil(least) + unlisted, group)


def _demands(tree: QosTree, evidence: Evidence, lowered: Bools) -> Floats:
    """The cases to be safe in, one a row.

    They are the last epoch with the most that pods outside can have wanted, the same with what they
    likely did, a surge outside, and a surge all over. A lowered member is counted on for no more
    than it has shown that it wants.
    """
    demand, size = evidence.demand, evidence.history.size
    usual = np.where(evidence.background, demand.likely, size)
    surge = np.where(lowered, usual, np.maximum(_SURGE * np.maximum(size, evidence.request), usual))
    shown = np.where(evidence.background, demand.shown, [demand.shown, demand.shown, size, size])
    inside = np.where(lowered, shown, [demand.likely, demand.likely, usual, surge])
    return np.where(tree.burstable, inside, [demand.most, demand.likely, surge, surge])
