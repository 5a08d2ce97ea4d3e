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


class Owner(NamedTuple):
    kind: str
    group: str
    """The API group: empty for the core one."""
    name: str

    @property
    def qualified_kind(self) -> str:
        """As kubectl spells it: `Job.batch`."""
        return f"{self.kind}.{self.group}" if self.group else self.kind


def controller_of(metadata: Json) -> Owner | None:
    """Other owners only have the pod deleted with them, which says nothing of its work."""
    for reference in metadata.get("ownerReferences") or ():
        if reference.get("controller") is True:
            group = reference.get("apiVersion", "").rpartition("/")[0]
            return Owner(str(reference["kind"]), group, str(reference.get("name", "")))
    return None


def workload_names(pod_name: str, owner: Owner | None, labels: Json) -> set[str]:
    """The names by which a rule can match the pod: its owner's, and its Deployment's or such."""
    return {owner.name, _top_owner(owner, labels).name} if owner else {pod_name}


def workload_key(namespace: str, uid: str, owner: Owner | None, labels: Json) -> str:
    """The same for a pod, its replicas and the pods that replace it, and for no other pod."""
    # The Node owns the mirrors of all its static pods, which have nothing else in common.
    if owner is None or owner.qualified_kind == "Node":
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
