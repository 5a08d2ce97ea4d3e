"""What being lowered cost a pod: the CPU that the kubelet's weights would have added to its use.

A service and a Job of equal weight share 2 CPUs. If the service uses 0.2 cores, the Job gets 1.8
under any weights, and loses nothing. If the service uses 1.5, the Job gets 0.5 where the kubelet's
weights would give it 1, and loses 0.5.
"""

from dataclasses import replace

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats
from qgars_agent.policy.inputs import Observation, PodTable
from qgars_agent.policy.tree.model import QosTree


def lost_cores(
    table: PodTable, seen: Observation, use: Floats, wait: Floats, idle: Floats, lowered: Bools
) -> Floats:
    """`use` and `wait` are each pod's means over some time, and `idle` is each pool's."""
    pools = replace(seen.pools, idle=idle)
    # A pod that ran 3 cores and waited a quarter of the time has about 4 threads that want to run.
    threads = use / np.maximum(1 - wait, np.finfo(float).eps)
    demand = np.where(lowered, np.clip(threads, use + wait, use + wait * pools.reach), use)
    tree = QosTree(table, replace(seen, use=use, pools=pools))
    # A CPU that stood idle was there for the taking under any weight.
    return np.maximum(tree.cores(tree.kubelet, demand) - use - pools.idle_cores, 0) * lowered
