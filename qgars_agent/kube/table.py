"""From pods to the table that the policy reads."""

from collections.abc import Sequence

import numpy as np

from qgars_agent.kube.pod import Pod, Qos
from qgars_agent.policy.inputs import PodTable
from qgars_agent.policy.roles import Role


def skip_reason(pod: Pod, own_uid: str | None, *, populated: bool) -> str | None:
    """Why the agent leaves the pod alone, if it does."""
    reasons = {
        "the agent's own pod": pod.uid == own_uid,
        "excluded by annotation or rule": pod.excluded,
        "system-critical": pod.critical,
        "terminating": pod.terminating and not pod.draining,
        # A CI pod is NotReady from the end of its first step.
        "not ready": not pod.ready and pod.role is not Role.BATCH,
        "being resized": pod.resizing,
        "its cgroup is empty": not populated,
    }
    return next((reason for reason, applies in reasons.items() if applies), None)


def pod_table(
    pods: Sequence[Pod], classes: Sequence[Qos], managed: Sequence[bool], own_uid: str | None
) -> PodTable:
    """`classes` are the QoS groups that the pods' cgroups really sit in."""
    return PodTable(
        uid=tuple(pod.uid for pod in pods),
        workload=tuple(pod.workload for pod in pods),
        request=np.array([pod.cpu_millis / 1000 for pod in pods], dtype=float),
        sla_weight=np.array([pod.sla_weight for pod in pods], dtype=float),
        managed=np.array(managed, dtype=bool),
        own=np.array([pod.uid == own_uid for pod in pods], dtype=bool),
        may_go_behind=np.array([pod.may_go_behind for pod in pods], dtype=bool),
        protected=np.array([_is_protected(pod) for pod in pods], dtype=bool),
        batch=np.array([pod.role is Role.BATCH for pod in pods], dtype=bool),
        service=np.array([pod.role is Role.SERVICE for pod in pods], dtype=bool),
        # A rollout is no loss of readiness.
        ready=np.array([pod.ready or pod.terminating for pod in pods], dtype=bool),
        restarts=np.array([pod.restarts for pod in pods], dtype=np.intp),
        exec_probe=np.array([pod.exec_probe for pod in pods], dtype=bool),
        guaranteed=np.array([qos is Qos.GUARANTEED for qos in classes], dtype=bool),
        burstable=np.array([qos is Qos.BURSTABLE for qos in classes], dtype=bool),
    )


def _is_protected(pod: Pod) -> bool:
    return pod.excluded or not (pod.ready or pod.role is Role.BATCH)
