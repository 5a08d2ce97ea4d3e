"""Manifests for the pods that scenarios add beside those of deploy/workloads.yaml."""

import yaml

from tests.deploy.tools import CHECKOUT

BUSYBOX = "busybox:1.37"
PROMETHEUS = "prom/prometheus:v2.34.0"
SPIN = "while :; do :; done"
SPIN_ON_ALL_CPUS_BUT_ONE = f"for cpu in $(seq 2 $(nproc)); do {SPIN} & done; wait"
ON_CONTROL_PLANES_TOO = {
    "tolerations": [{"key": "node-role.kubernetes.io/control-plane", "operator": "Exists"}]
}
BESIDE_THE_SERVICE = {
    "podAffinity": {
        "requiredDuringSchedulingIgnoredDuringExecution": [
            {
                "topologyKey": "kubernetes.io/hostname",
                "labelSelector": {"matchLabels": {"app": "service"}},
            }
        ]
    }
}


def bare_pod(name, cpu, script="exec sleep inf", volumes=(), **container):
    work = {
        "name": "work",
        "image": BUSYBOX,
        "command": ["sh", "-c", script],
        "resources": {"requests": {"cpu": cpu}},
    }
    spec = {
        "affinity": BESIDE_THE_SERVICE,
        "terminationGracePeriodSeconds": 1,
        "containers": [work | container],
        "volumes": list(volumes),
    }
    metadata = {"name": name, "labels": {"app": name}}
    return {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec}


def busy_server(name, cpu, work=SPIN, **container):
    """A pod that never rests, as a batch job would not, but that serves a port."""
    ports = [{"containerPort": 8080}]
    return bare_pod(name, cpu, f"httpd -p 8080; {work}", ports=ports, **container)


def controller_of(pod, kind="Deployment"):
    labels = pod["metadata"]["labels"]
    template = {"metadata": {"labels": labels}, "spec": pod["spec"]}
    spec = {"selector": {"matchLabels": labels}, "template": template}
    return {"apiVersion": "apps/v1", "kind": kind, "metadata": pod["metadata"], "spec": spec}


def example_workloads():
    return list(yaml.safe_load_all((CHECKOUT / "deploy/workloads.yaml").read_text()))


def other_workloads(node_selector):
    """The example workloads again, as `other-service` and `other-batch`, on one node."""
    workloads = example_workloads()
    for each in workloads:
        name = each["metadata"]["name"] = f"other-{each['metadata']['name']}"
        template = each["spec"]["template"]
        template["metadata"]["labels"] = {"app": name}
        template["spec"] |= {"affinity": {}, "nodeSelector": node_selector, **ON_CONTROL_PLANES_TOO}
        if "selector" in each["spec"]:
            each["spec"]["selector"] = {"matchLabels": {"app": name}}
    return workloads


def inspectors(python_image):
    """A DaemonSet, so that a drain spares it. Busybox cannot read attributes, but Python can."""
    mounts = {"cgroup": "/sys/fs/cgroup", "var-lib": "/var/lib"}
    pod = bare_pod(
        "inspector",
        "100m",
        volumes=[{"name": name, "hostPath": {"path": path}} for name, path in mounts.items()],
        volumeMounts=[{"name": name, "mountPath": f"/{name}"} for name in mounts],
    )
    (work,) = pod["spec"]["containers"]
    python = {"name": "python", "image": python_image, "resources": {}}
    pod["spec"] |= {"affinity": {}, "containers": [work, work | python], **ON_CONTROL_PLANES_TOO}
    return controller_of(pod, "DaemonSet")
