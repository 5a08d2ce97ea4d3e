"""Pods with the owners, labels, ports and probes that real controllers give them.

`BATCH`, `SERVICES` and `UNKNOWN` map a pod's name to keywords for `pod_json`.
"""

from tests.support.kubelet import owner_ref

_ISTIO_PROXY = {
    "name": "istio-proxy",
    "ports": [{"name": "http-envoy-prom", "containerPort": 15090}],
    "readinessProbe": {"httpGet": {"path": "/healthz/ready", "port": 15021}},
}
_LINKERD_PROXY = {
    "name": "linkerd-proxy",
    "ports": [{"containerPort": 4143}, {"containerPort": 4191}],
    "readinessProbe": {"httpGet": {"path": "/ready", "port": 4191}},
    "livenessProbe": {"httpGet": {"path": "/live", "port": 4191}},
}
_HASH = "7d9c5b6f48"
_SERVES = {"ports": True, "readiness_probe": True}


def _pod(owner=None, labels=None, *, restart="Never", spec=None, **fields):
    """`owner` is "API_VERSION KIND NAME"."""
    if owner:
        api_version, kind, name = owner.split()
        fields["owner"] = owner_ref(kind, name, api_version)
    return fields | {"labels": labels, "spec": {"restartPolicy": restart} | (spec or {})}


def _kept(owner, labels=None, **fields):
    return _pod(owner, labels, restart="Always", **fields)


def deployment(name, labels=None, **fields):
    labels = {"pod-template-hash": _HASH} | (labels or {})
    return _kept(f"apps/v1 ReplicaSet {name}-{_HASH}", labels, **fields)


def job(name, labels=None, **fields):
    labels = {"batch.kubernetes.io/job-name": name, "job-name": name} | (labels or {})
    return _pod(f"batch/v1 Job {name}", labels, **fields)


_SPARK_DRIVER = {"spark-role": "driver", "spark-app-selector": "spark-5f1c"}
_SPARK_EXECUTOR = _SPARK_DRIVER | {"spark-role": "executor", "spark-exec-id": "1"}
_AIRFLOW_TASK = {"dag_id": "etl", "task_id": "load", "try_number": "1"}
_ARGO_STEP = {
    "workflows.argoproj.io/workflow": "etl-x7",
    "workflows.argoproj.io/completed": "false",
}
_TEKTON_RUN = {"tekton.dev/pipelineRun": "ci-9", "app.kubernetes.io/managed-by": "tekton-pipelines"}
_ARC = {"actions.github.com/scale-set-name": "linux"}
_VOLCANO = {"schedulerName": "volcano"}
_KUEUE = {"kueue.x-k8s.io/managed": "true", "kueue.x-k8s.io/queue-name": "default"}

BATCH = {
    "job": job("reindex"),
    "cronjob": job("backup-29964540", restart="OnFailure"),
    "job-in-istio": job("report", sidecar=_ISTIO_PROXY),
    "job-in-linkerd": job(
        "export", spec={"initContainers": [_LINKERD_PROXY | {"restartPolicy": "Always"}]}
    ),
    "argo-step": _pod("argoproj.io/v1alpha1 Workflow etl-x7", _ARGO_STEP),
    "kubeflow-pipeline-step": _pod(
        "argoproj.io/v1alpha1 Workflow train-p2", _ARGO_STEP | {"pipeline/runid": "0b1e"}
    ),
    "tekton-second-step": _pod(
        "tekton.dev/v1 TaskRun ci-9-build",
        _TEKTON_RUN | {"tekton.dev/taskRun": "ci-9-build"},
        ready=False,
    ),
    "spark-submit-driver": _pod(None, _SPARK_DRIVER, ports=True),
    "spark-operator-driver": _pod(
        "sparkoperator.k8s.io/v1beta2 SparkApplication pi", _SPARK_DRIVER, ports=True
    ),
    "spark-executor": _pod("v1 Pod pi-driver", _SPARK_EXECUTOR, ports=True),
    "pytorch-worker": _pod(
        "kubeflow.org/v1 PyTorchJob bert",
        {"training.kubeflow.org/replica-type": "worker"},
        restart="OnFailure",
        ports=True,
    ),
    "mpi-worker": _pod("kubeflow.org/v2beta1 MPIJob pi", {"training.kubeflow.org/job-name": "pi"}),
    "kubeflow-trainjob": job("llm-node-0", {"jobset.sigs.k8s.io/jobset-name": "llm"}, ports=True),
    "volcano-task": _pod(
        "batch.volcano.sh/v1alpha1 Job mnist", {"volcano.sh/job-name": "mnist"}, spec=_VOLCANO
    ),
    "airflow-executor-task": _pod(
        None, _AIRFLOW_TASK | {"kubernetes_executor": "True", "airflow-worker": "5"}
    ),
    "airflow-operator-task": _pod(None, _AIRFLOW_TASK | {"kubernetes_pod_operator": "True"}),
    "gitlab-job": _pod(None, {"job.runner.gitlab.com/pod": "runner-t3-project-42-concurrent-0"}),
    "github-runner": _pod(
        "actions.github.com/v1alpha1 EphemeralRunner linux-runner-k2",
        _ARC | {"actions-ephemeral-runner": "True"},
    ),
    "github-container-job": _pod(None, {"runner-pod": "linux-runner-k2"}),
    "github-legacy-runner": _pod("actions.summerwind.dev/v1alpha1 Runner linux-8x"),
    "jenkins-agent": _pod(None, {"jenkins": "slave", "jenkins/label": "app_63-01h9j"}),
    "buildkite-job": job("buildkite-01a18a84", {"buildkite.com/job-uuid": "01a18a84"}),
    "flyte-task": _pod("flyte.lyft.com/v1alpha1 flyteworkflow f8c2", {"execution-id": "f8c2"}),
    "flyte-task-capitalised": _pod("flyte.lyft.com/v1alpha1 FlyteWorkflow f8c2", ports=True),
    "flyte-2-task": _pod("flyte.org/v1 TaskAction r7c4-a0"),
    "nextflow-task": _pod(None, {"nextflow.io/app": "nextflow", "nextflow.io/taskName": "ALIGN_1"}),
    "kueue-plain-pod": _pod(None, _KUEUE),
    "determined-trial": job("det-1f3a-exp-7-trial-2", {"determined.ai/task_type": "TRIAL"}),
}

SERVICES = {
    "gateway": deployment("gateway", **_SERVES),
    "probe-only": deployment("indexer", readiness_probe=True),
    "portless-in-istio": deployment("cart", sidecar=_ISTIO_PROXY),
    "portless-in-linkerd": deployment(
        "mail", spec={"initContainers": [_LINKERD_PROXY | {"restartPolicy": "Always"}]}
    ),
    "search": _kept("apps/v1 StatefulSet search", {"apps.kubernetes.io/pod-index": "0"}),
    "kruise-statefulset": _kept("apps.kruise.io/v1beta1 StatefulSet cache"),
    "log-shipper": _kept("apps/v1 DaemonSet log-shipper"),
    "game-server": _pod("agones.dev/v1 GameServer arena-x2", {"agones.dev/role": "gameserver"}),
    "virtual-machine": _pod(
        "kubevirt.io/v1 VirtualMachineInstance fedora", {"kubevirt.io": "virt-launcher"}
    ),
    "kafka-broker": _kept("core.strimzi.io/v1beta2 StrimziPodSet kafka", **_SERVES),
    "postgres": _kept("postgresql.cnpg.io/v1 Cluster orders", **_SERVES),
    "ray-head": _kept("ray.io/v1 RayCluster serve", {"ray.io/node-type": "head"}, **_SERVES),
    "jupyterhub-user": _pod(
        None, {"component": "singleuser-server"}, restart="OnFailure", ports=True
    ),
    "kubeflow-notebook": _kept("apps/v1 StatefulSet lab", {"notebook-name": "lab"}, ports=True),
    "airflow-webserver": deployment("airflow-webserver", {"tier": "airflow"}, **_SERVES),
    "airflow-celery-worker": _kept("apps/v1 StatefulSet airflow-worker", {"component": "worker"}),
    "argo-server": deployment("argo-server", {"app": "argo-server"}, **_SERVES),
    "gitlab-runner-manager": deployment("gitlab-runner", {"app": "gitlab-runner"}, **_SERVES),
    "github-listener": _pod(
        "actions.github.com/v1alpha1 AutoscalingListener linux-listener",
        _ARC | {"app.kubernetes.io/component": "runner-scale-set-listener"},
    ),
    "jenkins-controller": _kept("apps/v1 StatefulSet jenkins", **_SERVES),
    "spark-operator": deployment("spark-operator-controller", **_SERVES),
    "spark-history-server": deployment("spark-history", {"spark-role": "history"}, ports=True),
    "spark-thrift-server": deployment("thrift", _SPARK_DRIVER, ports=True),
    "spark-connect-executor": _pod(
        "v1 Pod connect-server",
        _SPARK_EXECUTOR | {"sparkoperator.k8s.io/connect-name": "connect"},
        ports=True,
    ),
    "kyuubi-engine": _pod(None, _SPARK_DRIVER | {"kyuubi-unique-tag": "9c1d"}, ports=True),
    "kyuubi-user-spark-sql-ana-9c1d-exec-1": _pod(
        "v1 Pod kyuubi-user-spark-sql-ana-9c1d-driver", _SPARK_EXECUTOR, ports=True
    ),
    **{
        f"determined-{kind.lower()}": job("det-1f3a-cmd-5e", {"determined.ai/task_type": kind})
        for kind in ("NOTEBOOK", "SHELL", "TENSORBOARD")
    },
    "kueue-serving-group": _pod(
        None, _KUEUE, annotations={"kueue.x-k8s.io/pod-group-serving": "true"}
    ),
    "notebook-in-a-kueue-namespace": _pod(None, _KUEUE, restart="OnFailure", ports=True),
    "tekton-event-listener": deployment("el-github", {"eventlistener": "github"}, **_SERVES),
    "tekton-affinity-assistant": _kept("apps/v1 StatefulSet affinity-assistant-3f", _TEKTON_RUN),
    "volcano-scheduled-deployment": deployment("infer", spec=_VOLCANO, **_SERVES),
    "volcano-job-that-never-ends": _kept(
        "batch.volcano.sh/v1alpha1 Job vllm", spec=_VOLCANO, ports=True
    ),
    "pod-deployed-by-a-workflow": _kept("argoproj.io/v1alpha1 Workflow preview", **_SERVES),
    "job-of-another-group": _pod("streams.example.com/v1 Job clicks", ports=True),
    "workflow-of-another-group": _pod("example.com/v1 Workflow approvals", ports=True),
    "copied-labels": deployment(
        "preview",
        {key: value for pod in BATCH.values() for key, value in (pod["labels"] or {}).items()},
        ports=True,
    ),
}

UNKNOWN = {
    "queue-worker": deployment("thumbnails"),
    "bare-pod": _kept(None),
    "kueue-deployment": deployment("embedder", _KUEUE),
    "kueue-pod-that-never-ends": _kept(None, _KUEUE),
    "bare-pod-that-ends": _pod(),
    "airflow-scheduler": deployment(
        "airflow-scheduler", {"tier": "airflow", "component": "scheduler"}, exec_probe=True
    ),
    "buildkite-controller": deployment("agent-stack-k8s"),
    "static-jenkins-agent": deployment("jenkins-agent", {"jenkins/label": "linux"}),
    "port-on-an-init-container": deployment(
        "migrate", spec={"initContainers": [{"name": "setup", "ports": [{"containerPort": 80}]}]}
    ),
}
