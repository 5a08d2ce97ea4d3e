"""How far down each pod may go, whatever the rank and the shares say."""

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats
from qgars_agent.policy.inputs import PodTable

# An exec probe runs in the pod's own cgroup, and three late answers restart the container.
# In `qgars bench probe`, halving a large weight cost no probe its deadline, and halving a small one
# did. So such a pod keeps half its weight, and no less than the weight of this many cores.
_EXEC_PROBE_FACTOR = 0.5
_EXEC_PROBE_CORES = 0.25


def least_factors(table: PodTable, present: Bools, declared: Floats, yields: Bools) -> Floats:
    """The part of its kubelet weight that each pod keeps, before the floor under its request.

    Only a pod that `yields` can lose it all. Any other is never lowered on a guess: it goes no
    further than the `declared` weights and gauges put it. A batch pod's weight counts only against
    other batch pods.
    """
    staying = present & ~yields
    highest = declared.max(initial=0, where=staying)
    highest_service = declared.max(initial=0, where=staying & ~table.batch)
    rival = np.maximum(np.where(table.batch, highest, highest_service), declared)
    least = np.where(yields, 0, declared / rival)
    for_probe = _EXEC_PROBE_CORES / np.maximum(table.request, _EXEC_PROBE_CORES)
    for_probe = np.maximum(for_probe, _EXEC_PROBE_FACTOR)
    return np.where(table.exec_probe, np.maximum(least, for_probe), least)
