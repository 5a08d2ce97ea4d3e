"""A Prometheus in the cluster, with the scrape job exactly as the runbook prints it."""

import json
import re
from contextlib import contextmanager
from urllib.parse import urlencode

import yaml

from tests.deploy.tools import CHECKOUT
from tests.e2e.cluster import NAMESPACE
from tests.e2e.pods import PROMETHEUS, bare_pod

NAME = "qgars-e2e-prometheus"
RBAC = "rbac.authorization.k8s.io"


def runbook_jobs():
    runbook = (CHECKOUT / "docs/runbook.md").read_text()
    (block,) = re.findall(r"```yaml\n(- job_name: qgars\n.*?)```", runbook, re.DOTALL)
    return yaml.safe_load(block)


@contextmanager
def prometheus(cluster):
    """Yield a function that gives a query's value for each `node` label."""
    for each in _configuration():
        cluster.create(each | {"metadata": {"name": NAME}})
    try:
        with cluster.running(_pod()) as pod:

            def by_node(query):
                answer = cluster.fetch(pod, 9090, f"/api/v1/query?{urlencode({'query': query})}")
                series = json.loads(answer)["data"]["result"]
                return {each["metric"]["node"]: float(each["value"][1]) for each in series}

            yield by_node
    finally:
        cluster.kubectl("delete", "clusterrolebinding,clusterrole", NAME)


def _configuration():
    config = {"global": {"scrape_interval": "10s"}, "scrape_configs": runbook_jobs()}
    return [
        {"apiVersion": "v1", "kind": "ConfigMap", "data": {"config.yaml": yaml.safe_dump(config)}},
        {"apiVersion": "v1", "kind": "ServiceAccount"},
        {
            "apiVersion": f"{RBAC}/v1",
            "kind": "ClusterRole",
            "rules": [{"apiGroups": [""], "resources": ["pods"], "verbs": ["list", "watch"]}],
        },
        {
            "apiVersion": f"{RBAC}/v1",
            "kind": "ClusterRoleBinding",
            "roleRef": {"apiGroup": RBAC, "kind": "ClusterRole", "name": NAME},
            "subjects": [{"kind": "ServiceAccount", "name": NAME, "namespace": NAMESPACE}],
        },
    ]


def _pod():
    pod = bare_pod(
        "prometheus",
        "500m",
        volumes=[{"name": "config", "configMap": {"name": NAME}}, {"name": "data", "emptyDir": {}}],
        image=PROMETHEUS,
        command=[
            "/bin/prometheus",
            "--config.file=/config/config.yaml",
            "--storage.tsdb.path=/data",
        ],
        volumeMounts=[{"name": name, "mountPath": f"/{name}"} for name in ("config", "data")],
    )
    pod["spec"]["serviceAccountName"] = NAME
    return pod
