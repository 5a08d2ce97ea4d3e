"""The chart's release, and its agent on the node under test."""

import json
from dataclasses import dataclass

from prometheus_client.parser import text_string_to_metric_families

from tests.deploy.tools import CHART
from tests.e2e.cluster import NAMESPACE, Cluster, container, until

AGENTS = "app.kubernetes.io/name=qgars"


@dataclass
class Release:
    cluster: Cluster
    node_name: str
    values_file: str | None
    installed: dict | None = None

    def apply(self, **values):
        """Install or upgrade to the defaults plus `values`, unless that is what runs."""
        if values == self.installed:
            return
        repository, _, tag = self.cluster.image.rpartition(":")
        self.installed = None
        self.cluster.helm(
            *("upgrade", "--install", "qgars", CHART, "--reset-values", "--wait"),
            *(["--values", self.values_file] if self.values_file else []),
            "--values=-",
            stdin=json.dumps({"image": {"repository": repository, "tag": tag}, **values}),
        )
        self.cluster.kubectl("rollout", "status", "daemonset/qgars", "--timeout=10m")
        self.installed = values

    def uninstall(self):
        self.installed = None
        self.cluster.helm("uninstall", "qgars", "--ignore-not-found", "--wait")
        until(lambda: not self.cluster.get("pods", "-l", AGENTS)["items"], "the agents are gone")

    def pod(self):
        return self.cluster.ready_pod(AGENTS, self.node_name)

    def restarts(self, name):
        return container(self.pod(), name)["restartCount"]

    def run(self, *command):
        return self.cluster.kubectl("exec", self.pod()["metadata"]["name"], "--", *command)

    def metric(self, name, **labels):
        """The sum of the matching series, scraped over the pod network."""
        path = f"/api/v1/namespaces/{NAMESPACE}/pods/{self.pod()['metadata']['name']}:9477/proxy"
        page = self.cluster.kubectl("get", "--raw", f"{path}/metrics")
        return sum(
            sample.value
            for family in text_string_to_metric_families(page)
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        )
