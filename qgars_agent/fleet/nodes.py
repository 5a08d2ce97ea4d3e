"""The cluster's nodes, and which of them a DaemonSet should cover."""

from dataclasses import dataclass, field

from qgars_agent.fleet.cluster import Cluster, Json
from qgars_agent.kube.pause_switch import ANNOTATION


@dataclass(frozen=True)
class Node:
    name: str
    labels: dict[str, str] = field(default_factory=dict)
    ready: bool = True
    paused: str | None = None
    """The value of its `qgars/paused` annotation."""
    taints: tuple[Json, ...] = ()

    def suits(self, pod_spec: Json) -> bool:
        """Whether the DaemonSet controller would give it a pod of this spec."""
        affinity = (pod_spec.get("affinity") or {}).get("nodeAffinity") or {}
        required = affinity.get("requiredDuringSchedulingIgnoredDuringExecution")
        tolerations = pod_spec.get("tolerations") or ()
        return (
            (pod_spec.get("nodeSelector") or {}).items() <= self.labels.items()
            and (not required or any(map(self._matches, required["nodeSelectorTerms"])))
            and all(
                any(_tolerates(toleration, taint) for toleration in tolerations)
                for taint in self.taints
                if _keeps_daemons_off(taint)
            )
        )

    def _matches(self, term: Json) -> bool:
        checks = [_holds(each, self.labels) for each in term.get("matchExpressions") or ()]
        fields = {"metadata.name": self.name}
        checks += [_holds(each, fields) for each in term.get("matchFields") or ()]
        return bool(checks) and all(checks)


def list_nodes(cluster: Cluster, selector: str | None = None) -> dict[str, Node]:
    nodes = map(_node, cluster.items("nodes", labels=selector))
    return {node.name: node for node in nodes}


def _node(item: Json) -> Node:
    metadata, conditions = item["metadata"], item.get("status", {}).get("conditions") or ()
    return Node(
        name=metadata["name"],
        labels=metadata.get("labels") or {},
        ready=any(each["type"] == "Ready" and each["status"] == "True" for each in conditions),
        paused=(metadata.get("annotations") or {}).get(ANNOTATION),
        taints=tuple(item.get("spec", {}).get("taints") or ()),
    )


def _holds(requirement: Json, labels: dict[str, str]) -> bool:
    value, values = labels.get(requirement["key"]), requirement.get("values") or []
    operator: str = requirement["operator"]
    match operator:
        case "In" | "NotIn":
            return (value in values) == (operator == "In")
        case "Exists" | "DoesNotExist":
            return (value is not None) == (operator == "Exists")
        case _:
            try:
                difference = int(value or "") - int(values[0])
            except ValueError:
                return False
            return difference > 0 if operator == "Gt" else difference < 0


def _keeps_daemons_off(taint: Json) -> bool:
    # The controller itself adds tolerations for a cordon and for most of a node's conditions.
    automatic = taint["key"].startswith("node.kubernetes.io/")
    return taint["effect"] != "PreferNoSchedule" and not automatic


def _tolerates(toleration: Json, taint: Json) -> bool:
    return all(toleration.get(key) in (None, "", taint[key]) for key in ("key", "effect")) and (
        toleration.get("operator") == "Exists"
        or toleration.get("value", "") == taint.get("value", "")
    )
