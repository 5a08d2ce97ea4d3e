"""One pod's JSON, from the kubelet or the API server, to a `Pod` record."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from qgars_agent.config.model import Settings, covers
from qgars_agent.kube import resources
from qgars_agent.kube.annotations import Annotations
from qgars_agent.kube.owner import controller_of, workload_key, workload_names
from qgars_agent.kube.pod import Pod, Qos
from qgars_agent.kube.resources import Json
from qgars_agent.kube.roles import infer_role
from qgars_agent.kube.rules import MatchedRules, Subject
from qgars_agent.policy.roles import Role

DEFAULT_SETTINGS = Settings.model_validate({})

_CRITICAL_PRIORITY = 2_000_000_000
_CRITICAL_CLASSES = ("system-node-critical", "system-cluster-critical")
_UID = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,127}")
_MAX_NAME = 253
_MAX_EVIDENCE = 64
_MAX_RESTARTS = 2**31 - 1
# A grace period up to this long is for shutting down, and the pod may need every second of it.
_SHUTDOWN_SECONDS = 120


@dataclass(frozen=True, slots=True)
class Parsed:
    pod: Pod | None
    """None if the pod is malformed."""
    label: str
    """namespace/name, for logs."""
    complaints: tuple[str, ...] = ()
    mirror: bool = False
    rules: tuple[str, ...] = ()
    """Names of the operator's rules that match it."""


def parse_pod(
    document: Any, settings: Settings = DEFAULT_SETTINGS, *, from_kubelet: bool = True
) -> Parsed:
    """Never raises, and never quotes the document beyond the pod's name."""
    label, part = "(unnamed)", "metadata"
    try:
        metadata = document["metadata"]
        namespace, name = _name(metadata.get("namespace", "default")), _name(metadata["name"])
        label = f"{namespace}/{name}"
        values = metadata.get("annotations") or {}
        mirror = "kubernetes.io/config.mirror" in values
        static = mirror or (from_kubelet and _is_static(values))
        uid = (static and values.get("kubernetes.io/config.hash")) or metadata["uid"]
        if not _UID.fullmatch(uid):
            raise ValueError
        annotations = Annotations(
            values, trusted=settings.trusts(namespace), strict=settings.strict_tenants
        )

        part = "resources"
        spec, status = document["spec"], document.get("status") or {}
        asked = resources.asked_requests(spec, status)
        admitted = resources.admitted_requests(spec, status)
        qos = resources.qos_class(spec, status)

        part = "owner, labels or containers"
        owner, labels = controller_of(metadata), metadata.get("labels") or {}
        workloads = workload_names(name, owner, labels)
        subject = Subject(namespace, workloads, labels, spec.get("priorityClassName"))
        rules = MatchedRules(settings.rules, subject)
        declared = _declared_role(rules, annotations)
        sla_weight = rules.weight(otherwise=annotations.sla_weight())
        believed = {**metadata, "annotations": annotations.obeyed}
        role, evidence = declared or infer_role(believed, spec, sla_weight, settings)
        bursts = annotations.may_burst() and covers(settings.cpu_burst_namespaces, namespace)
        behind = annotations.may_go_behind() and covers(settings.light_first_namespaces, namespace)

        part = "status"
        finished = status.get("phase") in ("Succeeded", "Failed")
        resizing = resources.is_resizing(metadata, status, spec_is_ahead=asked != admitted)
        pod = Pod(
            uid=uid,
            namespace=namespace,
            name=name,
            qos=qos,
            # The kubelet gives a BestEffort pod the lowest weight, whatever its overhead.
            cpu_millis=0 if qos is Qos.BEST_EFFORT else admitted.cpu_millis,
            memory_bytes=admitted.memory_bytes,
            created=_unix_time(metadata.get("creationTimestamp") or status.get("startTime")),
            ready=_is_ready(metadata, status),
            terminating=bool(metadata.get("deletionTimestamp")),
            draining=role is Role.BATCH and _has_long_grace(metadata),
            finished=finished,
            resizing=resizing and not finished,
            critical=static or _has_critical_priority(spec),
            excluded=rules.excluded(otherwise=annotations.excluded()),
            sla_weight=sla_weight,
            gauge=annotations.gauge(spec, status),
            role=role,
            role_evidence=evidence[:_MAX_EVIDENCE],
            restarts=min(_restarts(status), _MAX_RESTARTS),
            exec_probe=_has_exec_probe(spec),
            may_burst=rules.may_burst(otherwise=bursts),
            may_go_behind=rules.may_go_behind(otherwise=behind),
            workload=workload_key(namespace, uid, owner, labels),
            failed=_has_failed(metadata, status),
        )
    except (AttributeError, LookupError, OverflowError, TypeError, ValueError):
        return Parsed(None, label, (f"unreadable {part}; the pod is left alone",))
    return Parsed(pod, label, tuple(annotations.complaints), mirror, rules.names)


def _declared_role(rules: MatchedRules, annotations: Annotations) -> tuple[Role, str] | None:
    annotated = annotations.role()
    if ruled := rules.role():
        role, rule_name = ruled
        return Role(role), f"rule {rule_name}"
    return (annotated, "annotation qgars/role") if annotated else None


def _is_static(annotations: Json) -> bool:
    # Anybody can put these annotations on a pod, but in the kubelet's own list `config.source`
    # is always the true one.
    return (
        "kubernetes.io/config.hash" in annotations
        and annotations.get("kubernetes.io/config.source") != "api"
    )


def _is_ready(metadata: Json, status: Json) -> bool:
    return (
        status.get("phase") == "Running"
        and "Ready" in resources.true_conditions(status)
        and not metadata.get("deletionTimestamp")
    )


def _has_long_grace(metadata: Json) -> bool:
    grace: int = metadata.get("deletionGracePeriodSeconds") or 0
    return bool(metadata.get("deletionTimestamp")) and grace > _SHUTDOWN_SECONDS


def _has_failed(metadata: Json, status: Json) -> bool:
    # The kubelet gives the pod a reason when it ends the pod itself: Evicted, DeadlineExceeded,
    # Preempting and so on. It gives none when the containers ended first.
    if (
        status.get("phase") != "Failed"
        or status.get("reason")
        or metadata.get("deletionTimestamp")
        or "DisruptionTarget" in resources.true_conditions(status)
    ):
        return False
    ends = ((entry.get("state") or {}).get("terminated") or {} for entry in _containers(status))
    # For a container that it has lost track of, the kubelet makes up an exit code.
    return any(
        end.get("exitCode") and end.get("reason") != "ContainerStatusUnknown" for end in ends
    )


def _restarts(status: Json) -> int:
    return sum(int(entry.get("restartCount") or 0) for entry in _containers(status))


def _containers(status: Json) -> list[Json]:
    return [*(status.get("containerStatuses") or ()), *(status.get("initContainerStatuses") or ())]


def _has_exec_probe(spec: Json) -> bool:
    return any(
        "exec" in (container.get(probe) or {})
        for container in (*spec["containers"], *(spec.get("initContainers") or ()))
        for probe in ("livenessProbe", "startupProbe")
    )


def _has_critical_priority(spec: Json) -> bool:
    priority: int = spec.get("priority") or 0
    return priority >= _CRITICAL_PRIORITY or spec.get("priorityClassName") in _CRITICAL_CLASSES


def _name(value: object) -> str:
    if not isinstance(value, str) or not 0 < len(value.encode()) <= _MAX_NAME:
        raise ValueError
    return value


def _unix_time(stamp: Any) -> float:
    """0 if unreadable: the time only breaks ties, which is no reason to refuse the pod."""
    try:
        moment = datetime.fromisoformat(stamp)
    except (TypeError, ValueError):
        return 0.0
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
