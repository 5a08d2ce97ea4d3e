"""The controller that made a pod, and the workload that people know it by."""

import re
from typing import NamedTuple

from qgars_agent.kube.resources import Json

# A Deployment, or an Argo Rollout, names each ReplicaSet after itself and this label.
_TEMPLATE_HASHES = {
    "pod-template-hash": ("Deployment", "apps"),
    "rollouts-pod-template-hash": ("Rollout", "argoproj.io"),
}
# A CronJob appends the scheduled time in minutes since 1970, which passed 25 million in 2017.
# A date such as 20260101 is smaller.
_SCHEDULED_JOB = re.compile(r"(.+)-(?:2[5-9]|[3-9][0-9])[0-9]{6}")
# The kinds of the core API group that make pods. A Spark driver's pod makes its executors.
_CORE_MAKERS = ("ReplicationController", "Pod")
# The API server does not limit the fields of a reference, and they are kept for each pod.
_MAX_FIELD = 253


class Owner(NamedTuple):
    kind: str
    group: str
    """The API group: empty for the core one."""
    name: str

    @property
    def qualified_kind(self) -> str:
        """As kubectl spells it: `Job.batch`."""
        return f"{self.kind}.{self.group}" if self.group else self.kind

    @property
    def makes_pods(self) -> bool:
        """False for an owner whose pods have nothing else in common.

        A Node owns the mirrors of all its static pods, and a virtual cluster's Service every pod
        of that cluster.
        """
        return bool(self.group) or self.kind in _CORE_MAKERS


def controller_of(metadata: Json) -> Owner | None:
    """Other owners only have the pod deleted with them, which says nothing of its work."""
    for reference in metadata.get("ownerReferences") or ():
        if reference.get("controller") is True:
            group = reference.get("apiVersion", "").rpartition("/")[0]
            fields = reference["kind"], group, reference.get("name", "")
            return Owner(*(str(field)[:_MAX_FIELD] for field in fields))
    return None


def workload_names(pod_name: str, owner: Owner | None, labels: Json) -> set[str]:
    """The names by which a rule can match the pod: its owner's, and its Deployment's or such."""
    return {owner.name, _top_owner(owner, labels).name} if owner else {pod_name}


def workload_key(namespace: str, uid: str, owner: Owner | None, labels: Json) -> str:
    """The same for a pod, its replicas and the pods that replace it, and for no other pod."""
    if owner is None or not owner.makes_pods:
        return uid
    top = _top_owner(owner, labels)
    return f"{namespace}/{top.qualified_kind}/{top.name}"


def _top_owner(owner: Owner, labels: Json) -> Owner:
    """A ReplicaSet's Deployment or a Job's CronJob, told from its name alone. Else `owner`."""
    if owner.qualified_kind == "ReplicaSet.apps":
        for label, (kind, group) in _TEMPLATE_HASHES.items():
            if label in labels and owner.name.endswith(suffix := f"-{labels[label]}"):
                return Owner(kind, group, owner.name.removesuffix(suffix))
    elif owner.qualified_kind == "Job.batch" and (job := _SCHEDULED_JOB.fullmatch(owner.name)):
        return Owner("CronJob", "batch", job[1])
    return owner
