"""Which services `light_first` puts behind lighter ones, and how far.

Smith's rule serves by ω over size. A light pod that goes first takes no more CPU than it would have
taken anyway, only sooner. So a *heavy* pod goes *behind* when it delays one of an eighth its size.
Its *lightness*, the part of its urgency that it keeps, falls as one over its size. It stops where
the two weigh the same on each CPU, which brings most of the gain and little of the risk.

A cache of size 0.05 has weight 4. A renderer of size 1.1 with weight 59 goes to 4 · 1.1 = 4.4, a
lightness of 0.075. Beside a *peer*, a pod of half its size or more, it keeps a lead: if the cache
grows to size 0.6, the renderer goes no lower than 4 times the cache's weight, 16.
"""

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, PerPod
from qgars_agent.policy.evidence.demand import LEAST_REQUEST
from qgars_agent.policy.evidence.observer import Evidence
from qgars_agent.policy.inputs import Observation, PodTable
from qgars_agent.policy.tree.bounds import least_for_probe, weight_to_lead

# Cores. A smaller pod is seldom on a CPU when another wakes.
_HEAVY_SIZE = 0.35
# The heavy pod pays for each burst of the other, so that one must be far lighter.
_HEAVIER_BY = 8.0
_PEER_SIZE = 0.5
# That of a request of 100m. At weight 1 a service of short requests doubles its own p99.
_LEAST_WEIGHT_A_CORE = 4.0
# A smaller step gains too little to be worth a write.
_MOST_LIGHTNESS = 0.5
# A pod that is behind stays there until it misses the bounds above by this factor.
_STAYS_WITHIN = 1.4
# Hunger is only proved at the kubelet's weight, and a hungry pod yields further than this.
_PROVING_HUNGER_SECONDS = 1.0


class LightFirst(PerPod):
    def __init__(self) -> None:
        self.behind: Bools = np.zeros(0, dtype=bool)

    def lightness(self, table: PodTable, seen: Observation, evidence: Evidence) -> Floats:
        margin = np.where(self.behind, _STAYS_WITHIN, 1)
        heavy = evidence.lowerable & evidence.foreground & table.may_go_behind & ~evidence.spared
        heavy &= evidence.size_known & (evidence.size * margin >= _HEAVY_SIZE)
        heavy &= evidence.hunger_proof < _PROVING_HUNGER_SECONDS
        lightness = np.ones(len(heavy))
        if heavy.any() and evidence.delayed.any():
            kubelet = seen.kubelet_weight.astype(float)
            weight = kubelet.copy()
            weight[heavy] = _level_with_lighter(table, evidence, kubelet, heavy, margin)
            # A peer's own peers can hold it up, which takes a second round to pass on.
            for _ in range(2):
                weight = np.where(weight <= _MOST_LIGHTNESS * margin * kubelet, weight, kubelet)
                weight[heavy] = _ahead_of_peers(evidence, kubelet, weight, heavy)
            worth_it = weight <= _MOST_LIGHTNESS * margin * kubelet
            lightness = np.where(worth_it, weight / kubelet, 1)
        self.behind = lightness < 1
        return lightness


def _level_with_lighter(
    table: PodTable, evidence: Evidence, kubelet: Floats, heavy: Bools, margin: Floats
) -> Floats:
    """Each heavy pod's weight. It is infinite for one that delays no lighter pod."""
    size = evidence.size[heavy]
    lighter = evidence.delayed & (evidence.size * _HEAVIER_BY <= (size * margin[heavy])[:, None])
    # A declared weight keeps its meaning: it never goes behind a lower one.
    lighter &= table.sla_weight >= table.sla_weight[heavy, None]
    lightest = np.where(lighter, kubelet, np.inf).min(axis=1)
    # The kernel splits a pod's weight among the CPUs that it runs on.
    level = np.maximum(lightest, _LEAST_WEIGHT_A_CORE) * np.maximum(size, 1)
    least = np.maximum(LEAST_REQUEST / size, least_for_probe(table)[heavy])
    return np.asarray(np.maximum(level, kubelet[heavy] * least))


def _ahead_of_peers(evidence: Evidence, kubelet: Floats, weight: Floats, heavy: Bools) -> Floats:
    peers = evidence.foreground & (evidence.size >= _PEER_SIZE * evidence.size[heavy, None])
    needed = weight_to_lead(kubelet[heavy, None], kubelet, weight)
    # A pod is its own peer, so the result is never below its present weight.
    return np.asarray(np.where(peers, needed, 0).max(axis=1))
