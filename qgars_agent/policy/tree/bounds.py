"""How far down each pod may go, whatever the rank and the shares say.

A bound is a *factor*: the part of its kubelet weight that the pod keeps. Beside a service of ω = 4,
one of ω = 1 keeps a quarter, so a wrong rank can never take it further than was declared.
"""

import numpy as np

from qgars_agent.policy.arrays import Floats, Ints
from qgars_agent.policy.evidence.observer import Evidence
from qgars_agent.policy.inputs import PodTable

# An exec probe runs in the pod's own cgroup, and three late answers restart the container.
# In `qgars bench probe`, halving a large weight cost no probe its deadline, and halving a small one
# did. So such a pod keeps half its weight, and no less than the weight of this many cores.
_EXEC_PROBE_FACTOR = 0.5
_EXEC_PROBE_CORES = 0.25
# With this many times a rival's weight, a pod wins four fifths of a CPU that both want.
_LEAD = 4.0


def least_declared(table: PodTable, evidence: Evidence) -> Floats:
    """Only a pod that yields can lose it all. Any other goes no further than was declared.

    A batch pod's weight counts only against other batch pods.
    """
    declared, staying = evidence.declared, evidence.lowerable & ~evidence.yields
    highest = declared.max(initial=0, where=staying)
    highest_service = declared.max(initial=0, where=staying & ~table.batch)
    rival = np.maximum(np.where(table.batch, highest, highest_service), declared)
    return np.where(evidence.yields, 0, declared / rival)


def least_for_probe(table: PodTable) -> Floats:
    least = _EXEC_PROBE_CORES / np.maximum(table.request, _EXEC_PROBE_CORES)
    return np.maximum(least, _EXEC_PROBE_FACTOR) * table.exec_probe


def weight_to_lead(
    kubelet: Ints | Floats, rival_kubelet: Floats | float, rival_weight: Floats | float
) -> Floats:
    """The least weight at which a pod keeps the kubelet's ratio to a rival, or a clear lead on it.

    A pod of 59 beside a rival that went from 20 to 1 needs 3; beside one that stays at 4, 16.
    """
    return np.minimum(kubelet * rival_weight / rival_kubelet, _LEAD * rival_weight)
