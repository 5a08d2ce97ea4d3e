"""Jobs that yield keep their proportions to each other.

If all went to the lowest step, a build that requests 6 CPUs would get no more than a Job of 500m.
So jobs that compete for CPU take the smallest weights at which each keeps 90% of its part. Weights
of 235, 20, 20 and 20 become 8, 1, 1 and 1, and jobs of about equal weight all go to `cpu.idle`.
"""

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints
from qgars_agent.policy.evidence.observer import Evidence
from qgars_agent.policy.inputs import Observation, PodTable
from qgars_agent.policy.tree.model import BEST_EFFORT_WEIGHT, QosTree, Weights

_KEPT_PART = 0.9
# Cores that a job may lately have waited for. One that waits for less competes with nobody.
_COMPETES_FROM = 0.1
# The weights that are tried for the largest job.
_LARGEST_WEIGHTS = np.append(np.arange(12), np.geomspace(12, 10_000, 48))


def competing(table: PodTable, seen: Observation, evidence: Evidence) -> Bools:
    """A job with an exec probe keeps weight for that, and the others need not match it."""
    waited = evidence.averages.peak_wait * seen.cpus >= _COMPETES_FROM
    return evidence.can_wait & waited & ~table.exec_probe


def least_among_burstable(tree: QosTree, declared: Floats, competes: Bools) -> Ints:
    """Each pod's least weight. It is 0 where `cpu.idle` keeps the proportions too."""
    least = np.zeros(len(competes), dtype=np.intp)
    if (jobs := competes & tree.burstable).sum() > 1:
        kubelet = tree.kubelet.pods[jobs]
        weights = in_proportion(kubelet * declared[jobs], np.ones_like(kubelet), kubelet)
        least[jobs] = weights * (weights.max() > 1)
    return least


def least_at_the_top(tree: QosTree, declared: Floats, competes: Bools, burstable: int) -> Weights:
    """Guaranteed jobs compete with each other, and with each QoS group that holds a job."""
    least, jobs = np.zeros(len(competes), dtype=np.intp), competes & tree.guaranteed
    if not jobs.any():
        return Weights(least, burstable)
    holds_a_job = [(competes & members).any() for members in (tree.burstable, tree.best_effort)]
    present = np.append(holds_a_job, np.ones(jobs.sum(), dtype=bool))
    kubelet = np.append([tree.kubelet.burstable, BEST_EFFORT_WEIGHT], tree.kubelet.pods[jobs])
    claims = kubelet * np.append([1, 1], declared[jobs])
    weights = np.append(burstable, np.ones_like(kubelet[1:]))
    weights[present] = in_proportion(claims[present], weights[present], kubelet[present])
    least[jobs] = weights[2:] * (any(holds_a_job) or weights[2:].max() > 1)
    return Weights(least, int(weights[0]))


def in_proportion(claims: Floats, lowest: Ints, highest: Ints) -> Ints:
    """The smallest whole weights within the bounds that give each 90% of its part of `claims`."""
    if np.ptp(claims / lowest) == 0:
        return lowest
    tried = np.clip(np.rint(np.outer(_LARGEST_WEIGHTS, claims / claims.max())), lowest, highest)
    kept = (tried / tried.sum(axis=1, keepdims=True) / (claims / claims.sum())).min(axis=1)
    # Where the bounds allow no such weights, the closest will do.
    weights: Ints = tried[np.minimum(kept, _KEPT_PART).argmax()].astype(np.intp)
    return weights
