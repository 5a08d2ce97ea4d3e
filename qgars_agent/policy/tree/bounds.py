"""How far down each pod may go, whatever the rank and the shares say.

A bound is a factor of the kubelet's weight. Beside a service of ω = 4, one of ω = 1 keeps a
quarter, so a wrong rank can never take it further than was declared.
"""

import numpy as np

from qgars_agent.policy.arrays import Floats, Ints
from qgars_agent.policy.evidence.observer import Evidence
from qgars_agent.policy.inputs import Observation, PodTable
from qgars_agent.policy.tree.model import IDLE, QosTree, strength

# An exec probe runs in the pod's own cgroup, and three late answers restart the container.
# In `qgars bench probe`, halving a large weight cost no probe its deadline, and halving a small one
# did. So such a pod keeps half its weight, and no less than the weight of this many cores.
_EXEC_PROBE_CORES = 0.25
# A pool is almost all batch while its foreground pods use less than this part of it.
_ALMOST_ALL_BATCH = 0.02
# There no Job weighs more than this. More would keep tiny Jobs exact, and help no service.
_LARGEST_JOB_WEIGHT = 32.0
# With this many times a rival's weight, a pod wins four fifths of a CPU that both want.
_LEAD = 4.0


def least_declared(table: PodTable, evidence: Evidence) -> Floats:
    """What SLA weights and gauges allow. A batch pod's counts only against other batch pods."""
    declared, staying = evidence.declared, table.managed & ~evidence.yields
    highest = declared.max(initial=0, where=staying)
    highest_service = declared.max(initial=0, where=staying & ~table.batch)
    rival: Floats = np.maximum(np.where(table.batch, highest, highest_service), declared)
    return declared / rival


def least_for_probe(table: PodTable) -> Floats:
    return (
        np.maximum(_EXEC_PROBE_CORES / np.maximum(table.request, _EXEC_PROBE_CORES), 0.5)
        * table.exec_probe
    )


def least_among_jobs(seen: Observation, evidence: Evidence, last: Ints) -> Floats:
    """Where services use next to nothing, Jobs keep their proportions at small weights.

    Weights of 235, 20, 20 and 20 become 12, 1, 1 and 1. Jobs of about equal weight can all be idle.
    """
    services = seen.pools.total(evidence.history.size * evidence.foreground) / seen.pools.reach
    # Idle Jobs need half of the bound to be raised, so that a service near it causes no writes.
    jobs = evidence.yields & (services * np.where(last == IDLE, 2, 1) < _ALMOST_ALL_BATCH)
    claims = (seen.kubelet_weight * evidence.declared)[jobs]
    if not claims.size or claims.max() < 1.5 * claims.min():
        return np.zeros(len(jobs))
    scale = min(1 / claims.min(), _LARGEST_JOB_WEIGHT / claims.max())
    return np.asarray(np.minimum(scale * evidence.declared, 1) * jobs)


def least_ahead_of_jobs(tree: QosTree, evidence: Evidence, weight: Ints) -> Floats:
    """A service keeps the kubelet's ratio to the running Jobs, or a clear lead on them."""
    running = evidence.background & evidence.awake
    # A BestEffort Job has its group's weight, whatever its own is.
    ours = tree.pools.total(np.where(tree.best_effort, 1, strength(weight)) * running)
    kubelets = np.maximum(tree.pools.total(tree.kubelet.pods * running), tree.kubelet.pods / _LEAD)
    return np.asarray(np.minimum(ours / kubelets, 1) * evidence.foreground)
