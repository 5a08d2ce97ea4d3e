"""A node's pool, told from its labels."""

from collections.abc import Mapping
from typing import NamedTuple

_CONTROL_PLANE = "node-role.kubernetes.io/control-plane"
POOL_LABELS = (
    _CONTROL_PLANE,
    "karpenter.sh/nodepool",
    "eks.amazonaws.com/nodegroup",
    "alpha.eksctl.io/nodegroup-name",
    "cloud.google.com/gke-nodepool",
    "kubernetes.azure.com/agentpool",
    "kops.k8s.io/instancegroup",
    "doks.digitalocean.com/node-pool",
    "lke.linode.com/pool-id",
    "node.kubernetes.io/instance-type",
)
"""The first that a node has decides."""


class LabelledPool(NamedTuple):
    precedence: int
    """Sorted by this, the first pool whose label a node has is its own."""
    label: str | None
    """None for the nodes that have no pool's label."""
    value: str

    @property
    def name(self) -> str:
        if self.label is None:
            return "unlabelled"
        return "control-plane" if self.label == _CONTROL_PLANE else self.value or self.label

    @property
    def node_labels(self) -> dict[str, str]:
        return {self.label: self.value} if self.label else {}


def pool_of(labels: Mapping[str, str], keys: tuple[str, ...] = POOL_LABELS) -> LabelledPool:
    for precedence, key in enumerate(keys):
        if key in labels:
            return LabelledPool(precedence, key, str(labels[key]))
    return LabelledPool(len(keys), None, "")
