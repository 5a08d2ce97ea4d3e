"""A pod's role, from its controller, labels and spec. docs/roles.md has the table.

Lowering a service is the worst mistake, so the evidence is weighed unevenly. A batch owner must
match in kind and API group, where a service's kind is enough. A batch system's label counts only
on a pod that nothing keeps running, since labels get copied and owners do not.
"""

from collections.abc import Iterable

from qgars_agent.config.model import Settings
from qgars_agent.kube.owner import Owner, controller_of
from qgars_agent.kube.pod import NO_EVIDENCE
from qgars_agent.kube.resources import Json
from qgars_agent.policy.roles import Role

_KUBEFLOW_KINDS = ("PyTorchJob", "TFJob", "MPIJob", "XGBoostJob", "PaddleJob", "JAXJob", "MXJob")
_BATCH_OWNERS = {
    "Job.batch": "a Job",
    "Workflow.argoproj.io": "an Argo Workflow",
    "TaskRun.tekton.dev": "a Tekton TaskRun",
    # Flyte 1 spells its kind both ways.
    **{f"{kind}.flyte.lyft.com": "a Flyte workflow" for kind in ("flyteworkflow", "FlyteWorkflow")},
    "TaskAction.flyte.org": "a Flyte task",
    "SparkApplication.sparkoperator.k8s.io": "a SparkApplication",
    "Job.batch.volcano.sh": "a Volcano Job",
    "EphemeralRunner.actions.github.com": "a GitHub Actions runner",
    "Runner.actions.summerwind.dev": "a GitHub Actions runner",
    **{f"{kind}.kubeflow.org": f"a Kubeflow {kind}" for kind in _KUBEFLOW_KINDS},
}
# Systems that create their pods directly, with no controller.
_BATCH_LABELS = {
    "spark-role=driver": "a Spark driver",
    "spark-role=executor": "a Spark executor",
    "kubernetes_executor=True": "an Airflow task",
    "kubernetes_pod_operator=True": "an Airflow task",
    "job.runner.gitlab.com/pod": "a GitLab CI job",
    "jenkins/label": "a Jenkins agent",
    "runner-pod": "a GitHub Actions job",
    "nextflow.io/taskName": "a Nextflow task",
}
# Pods that are made like batch work, but that a person is waiting for.
_INTERACTIVE_LABELS = {
    "sparkoperator.k8s.io/connect-name": "a Spark query engine",
    "kyuubi-unique-tag": "a Spark query engine",
    "determined.ai/task_type=NOTEBOOK": "a Determined notebook",
    "determined.ai/task_type=SHELL": "a Determined shell",
    "determined.ai/task_type=TENSORBOARD": "a Determined TensorBoard",
}
# Kyuubi labels only its drivers, but it begins the name of each executor with this.
_KYUUBI_PREFIX = "kyuubi-"
_KUEUE_LABEL, _KUEUE_SERVING = "kueue.x-k8s.io/managed", "kueue.x-k8s.io/pod-group-serving"
_NETWORK_PROBES = ("httpGet", "tcpSocket", "grpc")
# Their pods often have no port or probe, and some have `restartPolicy: Never`.
_SERVICE_OWNERS = {
    "StatefulSet": "a StatefulSet",
    "DaemonSet": "a DaemonSet",
    "GameServer": "a GameServer",
    "VirtualMachineInstance": "a virtual machine",
    "AutoscalingListener": "a GitHub Actions listener",
}


def infer_role(
    metadata: Json, spec: Json, sla_weight: float, settings: Settings
) -> tuple[Role, str]:
    """The role and its evidence, which quotes no text from the pod."""
    owner, labels = controller_of(metadata), metadata.get("labels") or {}
    if owner:
        for kind in (owner.qualified_kind, owner.kind):
            if kind in settings.batch_owner_kinds:
                return Role.BATCH, f"batch_owner_kinds has {kind}"
    if interactive := _interactive_evidence(metadata, labels):
        return Role.SERVICE, interactive

    ends = spec.get("restartPolicy") != "Always"
    if ends and owner and (system := _BATCH_OWNERS.get(owner.qualified_kind)):
        return Role.BATCH, f"owned by {system}"
    # A Spark driver's pod owns its executors.
    one_off = ends and (owner is None or owner.qualified_kind == "Pod")
    if one_off and (label := _first_held(_BATCH_LABELS, labels)):
        return Role.BATCH, f"labelled as {_BATCH_LABELS[label]}"

    service = _service_evidence(owner, spec)
    if (one_off or not service) and (label := _first_held(settings.batch_labels, labels)):
        return Role.BATCH, f"batch_labels has {label}"
    # Kueue can label every pod of a namespace, notebooks too, so a port outweighs its label.
    if one_off and not service and labels.get(_KUEUE_LABEL) == "true":
        return Role.BATCH, "a plain pod queued by Kueue"

    service = service or _weak_service_evidence(spec, sla_weight)
    return (Role.SERVICE, service) if service else (Role.UNKNOWN, NO_EVIDENCE)


def _interactive_evidence(metadata: Json, labels: Json) -> str | None:
    if label := _first_held(_INTERACTIVE_LABELS, labels):
        return f"labelled as {_INTERACTIVE_LABELS[label]}"
    if labels.get("spark-role") == "executor" and metadata["name"].startswith(_KYUUBI_PREFIX):
        return "named as a Kyuubi executor"
    if (metadata.get("annotations") or {}).get(_KUEUE_SERVING) == "true":
        return "in one of Kueue's serving groups"
    return None


def _service_evidence(owner: Owner | None, spec: Json) -> str | None:
    if owner and owner.kind in _SERVICE_OWNERS:
        return f"owned by {_SERVICE_OWNERS[owner.kind]}"
    containers = _long_running(spec)
    if any(container.get("ports") for container in containers):
        return "declares a port"
    if any(container.get("readinessProbe") for container in containers):
        return "has a readiness probe"
    return None


def _weak_service_evidence(spec: Json, sla_weight: float) -> str | None:
    """Batch pods can have these too, so they count only where nothing says batch."""
    for container in _long_running(spec):
        for purpose in ("liveness", "startup"):
            if any(kind in (container.get(f"{purpose}Probe") or {}) for kind in _NETWORK_PROBES):
                return f"has a network {purpose} probe"
    return "has a weight above 1" if sla_weight > 1 else None


def _long_running(spec: Json) -> list[Json]:
    sidecars = [c for c in spec.get("initContainers") or () if c.get("restartPolicy") == "Always"]
    return [*spec["containers"], *sidecars]


def _first_held(selectors: Iterable[str], labels: Json) -> str | None:
    """Each selector is `key` or `key=value`."""
    for selector in selectors:
        key, has_value, value = selector.partition("=")
        if key in labels and (not has_value or labels[key] == value):
            return selector
    return None
