"""Lab pods as their controllers make them, and as the kubelet lists them and lays them out."""

import hashlib
import json
import uuid
from collections.abc import Iterable, Mapping
from typing import Any

from qgars_agent.kube.kubelet_weight import kubelet_weight
from qgars_agent.kube.pod import Qos
from qgars_agent.lab.node.bed import Bed
from qgars_agent.lab.node.workload import Kind, LabPod, Program

BURSTABLE = "kubepods/burstable"

_PARENT = {
    Qos.GUARANTEED: "kubepods",
    Qos.BURSTABLE: BURSTABLE,
    Qos.BEST_EFFORT: "kubepods/besteffort",
}
_QOS_CLASS = {
    Qos.GUARANTEED: "Guaranteed",
    Qos.BURSTABLE: "Burstable",
    Qos.BEST_EFFORT: "BestEffort",
}
_TEMPLATE_HASH = "7c9d5b6f48"
# Declared by the pods that listen nowhere. Nothing connects to it.
_NOMINAL_PORT = 8080


def uid_of(pod: LabPod) -> str:
    return _uid(pod.name)


def group_of(pod: LabPod) -> str:
    return f"{_PARENT[pod.qos]}/pod{uid_of(pod)}"


def container_of(pod: LabPod) -> str:
    """The group of its processes. A synthetic pod has no level below its own."""
    is_real = pod.program is not Program.SYNTHETIC
    return f"{group_of(pod)}/{_container_id(pod)}" if is_real else group_of(pod)


def gauge_path(pod: LabPod) -> str:
    return f"/queue/{pod.name}"


def lay_out(bed: Bed, pods: list[LabPod]) -> None:
    burstable = sum(pod.cpu_millis for pod in pods if pod.qos is Qos.BURSTABLE)
    bed.add("system", 100)
    bed.add("kubepods", kubelet_weight(1000 * len(bed.cpus)), parent_of_groups=True)
    bed.add(BURSTABLE, kubelet_weight(burstable), parent_of_groups=True)
    bed.add("kubepods/besteffort", kubelet_weight(0), parent_of_groups=True)
    for pod in pods:
        for group in dict.fromkeys([group_of(pod), container_of(pod)]):
            weight = kubelet_weight(pod.cpu_millis)
            bed.add(group, weight, parent_of_groups=group != container_of(pod))
            if pod.limit_millis:
                bed.set_limit(group, pod.limit_millis)


def pod_list(pods: Iterable[LabPod], ports: Mapping[str, int], gauge_port: int) -> str:
    items = [manifest(pod, ports.get(pod.name, _NOMINAL_PORT), gauge_port) for pod in pods]
    return json.dumps({"kind": "PodList", "items": items}, separators=(",", ":"))


def manifest(
    pod: LabPod, port: int = _NOMINAL_PORT, gauge_port: int = _NOMINAL_PORT
) -> dict[str, Any]:
    owner, labels = _owner(pod)
    container_status = {
        "name": "app",
        "containerID": f"containerd://{_container_id(pod)}",
        "ready": True,
        "restartCount": 0,
        "state": {"running": {}},
    }
    return {
        "metadata": {
            "name": pod.name,
            "namespace": "lab",
            "uid": uid_of(pod),
            "labels": {"app": pod.name, **labels},
            "annotations": _annotations(pod, gauge_port),
            "ownerReferences": [{**owner, "uid": _uid(f"owner of {pod.name}"), "controller": True}],
        },
        "spec": {
            "containers": [_container(pod, port)],
            "restartPolicy": "Never" if pod.kind is Kind.JOB else "Always",
        },
        "status": {
            "phase": "Running",
            "qosClass": _QOS_CLASS[pod.qos],
            "podIP": "127.0.0.1",
            "conditions": [{"type": "Ready", "status": "True"}],
            "containerStatuses": [container_status],
        },
    }


def _owner(pod: LabPod) -> tuple[dict[str, str], dict[str, str]]:
    """The pod's controller, and the labels that it adds."""
    if pod.kind is Kind.JOB:
        owner = {"apiVersion": "batch/v1", "kind": "Job", "name": pod.name}
        return owner, {"batch.kubernetes.io/job-name": pod.name}
    if pod.kind in (Kind.STATEFUL_SET, Kind.DAEMON_SET):
        owner = {"apiVersion": "apps/v1", "kind": pod.kind.value, "name": pod.name}
        return owner, {"controller-revision-hash": _TEMPLATE_HASH}
    owner = {"apiVersion": "apps/v1", "kind": "ReplicaSet", "name": f"{pod.name}-{_TEMPLATE_HASH}"}
    return owner, {"pod-template-hash": _TEMPLATE_HASH}


def _container(pod: LabPod, port: int) -> dict[str, Any]:
    requests = {"cpu": f"{pod.cpu_millis}m", "memory": "64Mi"}
    resources = {} if pod.qos is Qos.BEST_EFFORT else {"requests": requests}
    if pod.limit_millis:
        resources["limits"] = {"cpu": f"{pod.limit_millis}m"}
    # Pads the pod to the 5 KB of a real one, which the agent has to read.
    env = [{"name": f"SETTING_{index}", "value": "x" * 60} for index in range(42)]
    container: dict[str, Any] = {"name": "app", "env": env, "resources": resources}
    if pod.kind not in (Kind.JOB, Kind.NO_PORT):
        container["ports"] = [{"containerPort": port, "protocol": "TCP"}]
        container["readinessProbe"] = (
            {"tcpSocket": {"port": port}}
            if pod.program is Program.REDIS
            else {"httpGet": {"path": "/", "port": port}}
        )
    return container


def _annotations(pod: LabPod, gauge_port: int) -> dict[str, str]:
    annotations = {} if pod.sla_weight == 1 else {"qgars/sla-weight": str(pod.sla_weight)}
    if pod.gauge:
        annotations |= {
            "qgars/queue-metric": "queue_depth",
            "qgars/queue-port": str(gauge_port),
            "qgars/queue-path": gauge_path(pod),
        }
    return annotations


def _uid(name: str) -> str:
    return str(uuid.uuid5(uuid.NAMESPACE_OID, name))


def _container_id(pod: LabPod) -> str:
    return hashlib.sha256(pod.name.encode()).hexdigest()
