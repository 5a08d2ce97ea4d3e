"""How urgent each pod is.

    urgency = ω · gauge · lightness · (10⁻⁵ if the pod yields, else 1)

ω is the SLA weight. *Lightness* is 1, but for a pod that `light_first` puts *behind*: a heavy one,
beside one of an eighth its size. Smith's rule serves the smaller first, and a light pod that goes
first takes no more CPU than it would have taken anyway, only sooner.

A pod's lightness brings it down to the weight of a small request on each CPU that it uses. Going
lower gains little, and lengthens its own tail. A renderer of size 1.2 and weight 59 should weigh
2 · 1.2 = 2.4, so its lightness is 1/23.
"""

import numpy as np

from qgars_agent.policy.arrays import Floats, PerPod, in_steps
from qgars_agent.policy.evidence.demand import RECENT_SECONDS
from qgars_agent.policy.evidence.observer import Evidence
from qgars_agent.policy.inputs import Observation, PodTable
from qgars_agent.policy.settings import PolicySettings

YIELDING = 1e-5
"""Small enough that the prior puts any request below weight 1, whatever the SLA weights are."""
HEAVY_SIZE = 0.125
"""Cores. A smaller pod is seldom on a CPU when another wakes."""

# The heavy pod pays for each burst of the other, so that one must be far lighter.
HEAVIER_BY = 8.0
# The kernel splits a pod's weight among the CPUs that it runs on. This is the weight of 50m.
WEIGHT_A_CORE = 2.0
# A pod that is behind stays there until its size misses the bounds by this factor.
_STAYS_WITHIN = 2.0


class Lightness(PerPod):
    def __init__(self) -> None:
        self.factor: Floats = np.zeros(0)

    def observe(self, table: PodTable, seen: Observation, evidence: Evidence) -> None:
        size, known = evidence.history.size, evidence.history.age > 2 * RECENT_SECONDS
        judged = size * np.where((self.factor > 0) & (self.factor < 1), _STAYS_WITHIN, 1)
        heavy = evidence.lowerable & evidence.foreground & table.may_go_behind & known
        heavy &= (judged >= HEAVY_SIZE) & evidence.turns_matter.present
        # Hunger is only proved at the kubelet's weight, and a hungry pod yields further than this.
        heavy &= evidence.hunger.proof < RECENT_SECONDS
        wanted = np.ones(len(size))
        if heavy.any():
            lighter = seen.pools.rivals[seen.pools.of_pod[heavy]] & evidence.helpable & known
            lighter &= HEAVIER_BY * size <= judged[heavy, None]
            # A declared weight keeps its meaning: it never goes behind a lower one.
            lighter &= table.sla_weight >= table.sla_weight[heavy, None]
            level = WEIGHT_A_CORE * np.maximum(size, 1) / seen.kubelet_weight
            wanted[heavy] = np.where(lighter.any(axis=1), np.minimum(level[heavy], 1), 1)
        self.factor = in_steps(wanted, self.factor)


def urgencies(
    table: PodTable, evidence: Evidence, lightness: Floats, settings: PolicySettings
) -> Floats:
    if settings.backlog_signal == "pressure":
        return evidence.history.wait * table.sla_weight
    # A pod that we cannot lower ranks with the most urgent of those that we can.
    top = evidence.declared.max(initial=0, where=table.managed & ~table.batch) or 1
    declared = np.where(table.managed, evidence.declared, top)
    return declared * lightness * np.where(evidence.yields, YIELDING, 1)
