"""One epoch, as the history sees it: who was lowered, why, and for whom."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qgars_agent.kube.pod import Pod
from qgars_agent.policy.arrays import Bools, Floats, Ints
from qgars_agent.policy.decision import Decision
from qgars_agent.policy.inputs import Observation, PodTable

NOT_RESTORED = "the kubelet's weight is not yet restored"
MOST_FAVOURED = 3

# Pods of equal urgency gain alike, but for rounding.
_MORE = 1.001
# Beside a lowered Job a service may not wait at all. Then it is told from idle pods by its use.
_USE_AS_WAIT = 0.01


def need(wait: Floats, use: Floats) -> Floats:
    """Orders the pods that are ahead, to name those for which others were lowered."""
    return wait + _USE_AS_WAIT * use


@dataclass(frozen=True)
class Epoch:
    pods: Sequence[Pod]
    table: PodTable
    seen: Observation
    decision: Decision
    weight: Ints
    applied: bool
    """False if `weight` is only what the agent would write."""

    @cached_property
    def lowered(self) -> Bools:
        return self.weight < self.seen.kubelet_weight

    def reason(self, index: int) -> str:
        """Why that pod is lowered."""
        wished = self.decision.weight[index] < self.seen.kubelet_weight[index]
        return self.decision.why[index].value if wished else NOT_RESTORED

    @cached_property
    def ahead(self) -> Bools:
        """The pods for which the others are lowered: the shares favour them over a lowered one."""
        allocation, table = self.decision.allocation, self.table
        gain = allocation.shares / np.maximum(allocation.baseline, np.finfo(float).tiny)
        least = gain[self.lowered].min(initial=np.inf)
        never = self.lowered | table.batch | table.own | self.seen.pinned
        return np.asarray((gain > _MORE * least) & ~never)

    @cached_property
    def favoured(self) -> list[str]:
        """`namespace/name` of the few pods ahead that need it most."""
        needs = need(self.decision.waiting_cores, self.seen.use) * self.ahead
        pods = (self.pods[i] for i in np.argsort(-needs)[:MOST_FAVOURED] if needs[i] > 0)
        return [f"{pod.namespace}/{pod.name}" for pod in pods]
