"""Manifests for the pods that scenarios add beside those of deploy/workloads.yaml."""

BUSYBOX = "busybox:1.37"
PROMETHEUS = "prom/prometheus:v2.34.0"
SPIN = "while :; do :; done"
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


def busy_server(name, cpu, **container):
    """A pod that never rests, as a batch job would not, but that serves a port."""
    ports = [{"containerPort": 8080}]
    return bare_pod(name, cpu, f"httpd -p 8080; {SPIN}", ports=ports, **container)


def deployment_of(pod):
    labels = pod["metadata"]["labels"]
    template = {"metadata": {"labels": labels}, "spec": pod["spec"]}
    spec = {"selector": {"matchLabels": labels}, "template": template}
    metadata = pod["metadata"]
    return {"apiVersion": "apps/v1", "kind": "Deployment", "metadata": metadata, "spec": spec}


def inspector():
    return bare_pod(
        "inspector",
        "100m",
        volumes=[
            {"name": "cgroup", "hostPath": {"path": "/sys/fs/cgroup"}},
            {"name": "kubelet", "hostPath": {"path": "/var/lib/kubelet/pki"}},
        ],
        volumeMounts=[
            {"name": "cgroup", "mountPath": "/cgroup"},
            {"name": "kubelet", "mountPath": "/kubelet", "readOnly": True},
        ],
    )
