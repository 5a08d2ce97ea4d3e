"""The weight of the `burstable` group.

Guaranteed and BestEffort pods compete with that group as a whole, so lowering a pod inside it helps
them only if the group follows. But the group's other members share its weight. It therefore goes
as far down as would help, and no further than leaves each of them what it had.

A Job of weight 39 and a service of 10 make a group of 49. With the Job idle the group goes to 10,
and the service has as much as before. When the Job falls asleep the group is back at 49, since
under the kubelet the service would then have had all of that weight to itself.
"""

import math

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints
from qgars_agent.policy.evidence.demand import took_a_break
from qgars_agent.policy.evidence.observer import Evidence
from qgars_agent.policy.inputs import Observation
from qgars_agent.policy.tree.model import QosTree, cores_per_weight, strength

# Keeps a rounding error from costing a whole step of weight.
_ROUNDING = 1e-6


def helpful_weight(tree: QosTree, evidence: Evidence, weight: Ints) -> int:
    """The group's weight as the pods outside it would have it."""
    group, kubelet, ours = tree.kubelet.burstable, tree.kubelet.pods, weight[tree.burstable]
    lowered = ours < kubelet[tree.burstable]
    # A group heavier than its known members has some that the pod list lacks.
    total = max(int(kubelet[tree.burstable].sum()), group)
    best_effort_waits = (tree.best_effort & evidence.delayed).any()
    if not lowered.any():
        kept = total
    elif best_effort_waits and not (tree.best_effort & evidence.background & evidence.awake).any():
        # A lowered member gets the whole group's weight whenever the others sleep, and against
        # `besteffort`'s 1 even a small pod's is too much.
        kept = int(ours[lowered].sum())
    elif best_effort_waits or tree.guaranteed.any():
        kept = total - int((kubelet[tree.burstable] - ours).sum())
    else:
        kept = total
    return max(1, math.ceil(group * kept / total))


def least_weight(tree: QosTree, seen: Observation, evidence: Evidence, weight: Ints) -> int:
    """The least that leaves each member that does not yield what its own weight says."""
    members, group = tree.burstable, tree.kubelet.burstable
    if not (staying := members & ~evidence.yields | members & (weight >= tree.kubelet.pods)).any():
        return 1
    demand = _demands(tree, seen, evidence, lowered=weight < tree.kubelet.pods)
    rate = (tree.cores(tree.kubelet, demand) / tree.kubelet.pods)[:, staying].max(axis=1)
    # At that many cores for each unit of weight, this is what the members take between them.
    needed = np.minimum(demand, strength(weight) * rate[:, None]) @ members
    top_weights, top_demand = tree.top_level(tree.kubelet, demand)
    outside = cores_per_weight(top_weights[1:], top_demand[:, 1:], tree.cpus - needed)
    least = np.divide(needed, outside, out=np.full_like(needed, group), where=outside > 0).max()
    unlisted = max(group - int(tree.kubelet.pods[members].sum()), 0)
    return min(math.ceil(least - _ROUNDING) + unlisted, group)


def _demands(tree: QosTree, seen: Observation, evidence: Evidence, lowered: Bools) -> Floats:
    """The cases to be safe in, one a row, since the next epoch's demand is not known.

    A lowered pod is counted on for no more than it has shown that it wants. The others go on as
    they are, or all wake up, or those that are awake take all they can, inside the group and out.
    A lowered pod outside the group may also want more than it has shown.
    """
    use, averages = seen.use, evidence.averages
    # Without pressure files a starved job cannot be told from a paused one, so only use counts.
    shown = use
    if seen.wait is not None:
        # A job whose wait is short no longer wants what it once used.
        most = np.minimum(averages.peak_use, use + seen.cpus * seen.wait)
        shown = np.where(took_a_break(use, seen.wait), use, np.maximum(use, most))
    shown = np.where(evidence.background, shown, averages.use)
    woken = np.maximum(np.maximum(use, evidence.request), 1)
    greedy = tree.cpus * evidence.awake
    inside = np.where(lowered, shown, [use, woken, greedy] * 4)
    outside = np.stack([np.full(len(use), tree.cpus), greedy])
    outside = np.vstack([outside, np.where(lowered, shown, outside)]).repeat(3, axis=0)
    return np.where(tree.burstable, inside, outside)
