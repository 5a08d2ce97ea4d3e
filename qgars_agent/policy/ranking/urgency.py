"""Step 2: how urgent each pod is.

    urgency = ω · gauge · lightness · (10⁻⁵ if the pod yields, else 1)

ω is the SLA weight. The *lightness* is 1, but for a pod that `light_first` puts behind. With
nothing declared, a service has urgency 1, a heavy one that is behind about 0.07, and a Job 0.00001.
"""

import numpy as np

from qgars_agent.policy.arrays import Floats
from qgars_agent.policy.evidence.observer import Evidence
from qgars_agent.policy.inputs import PodTable
from qgars_agent.policy.settings import PolicySettings

# Small enough that the prior puts any request below weight 1, whatever the SLA weights are.
YIELDING = 1e-5
_TIE_BREAK = 1e-6


def urgencies(
    table: PodTable, evidence: Evidence, lightness: Floats, settings: PolicySettings
) -> Floats:
    if settings.backlog_signal == "pressure":
        return evidence.averages.wait * table.sla_weight
    # A pod that we cannot lower ranks with the most urgent of those that we can.
    top = evidence.declared.max(initial=0, where=table.managed & ~table.batch) or 1
    declared = np.where(table.managed, evidence.declared, top)
    return declared * lightness * np.where(evidence.yields, YIELDING, 1)


def without_ties(urgency: Floats, evidence: Evidence, settings: PolicySettings) -> Floats:
    """Of equally urgent pods the lighter ranks first, or else the one with the longer backlog.

    They stand equally high on the ladder all the same.
    """
    if settings.light_first:
        ahead = evidence.awake / (1 + evidence.size)
    else:
        ahead = 1 - 1 / (1 + evidence.averages.backlog())
    return urgency * (1 + _TIE_BREAK * ahead)
