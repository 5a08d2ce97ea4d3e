"""The chart's release, and its agents."""

import json
from dataclasses import dataclass, replace
from uuid import uuid4

from prometheus_client.parser import text_string_to_metric_families

from qgars_agent.config.in_force import InForce
from qgars_agent.config.load import load_settings
from qgars_agent.config.model import RESTART_SETTINGS
from tests.deploy.tools import CHART
from tests.e2e.cluster import Cluster, container, until
from tests.e2e.node import Node

AGENTS = "app.kubernetes.io/name=qgars"
PORT = 9477
# The sidecar and its probes double the time of a rollout on an emulated node.
NO_SIDECAR = {"ranker": "sort"}


@dataclass
class Release:
    cluster: Cluster
    node: Node
    values_file: str | None
    installed: dict | None = None

    def apply(self, **values):
        """Run the defaults plus `values`, unless that is what runs."""
        if values != self.installed:
            self.install(CHART, **values)
            self.await_rollout(values)

    def install(self, chart, image=None, **values):
        """Install or upgrade, and do not wait. Without a `nodeSelector`, on the one node alone."""
        repository, _, tag = (image or self.cluster.image).rpartition(":")
        values = {"nodeSelector": self.node.selector, **values}
        self.upgrade(
            *(chart, "--install", "--reset-values"),
            *(["--values", self.values_file] if self.values_file else []),
            "--values=-",
            stdin=json.dumps({"image": {"repository": repository, "tag": tag}, **values}),
        )

    def upgrade(self, chart, *arguments, stdin=None):
        self.installed = None
        # An emulated node is slow to build the OpenAPI document; tests/deploy checks the schemas.
        options = ("--disable-openapi-validation", *arguments)
        self.cluster.helm("upgrade", "qgars", chart, *options, stdin=stdin)

    def await_rollout(self, values):
        self.cluster.await_rollout("daemonset/qgars")
        self._await_settings()
        self.installed = values

    def _await_settings(self):
        """A change of live settings replaces no pod, so the rollout does not wait for it."""
        file = self.cluster.home / "settings.yaml"
        file.write_text(self.cluster.get("configmap", "qgars-settings")["data"]["settings.yaml"])
        given = load_settings(file, {}, {})

        def follows(pod):
            labels = self.cluster.get("node", pod["spec"]["nodeName"])["metadata"]["labels"]
            wanted = InForce.on_node(given, labels).settings
            live = wanted.model_dump(mode="json", exclude=set(RESTART_SETTINGS))
            shown = json.loads(self.cluster.fetch(pod, PORT, "/status"))["settings"]
            return live.items() <= shown.items()

        def all_follow():
            pods = self.cluster.get("pods", "-l", AGENTS)["items"]
            staying = [pod for pod in pods if "deletionTimestamp" not in pod["metadata"]]
            behind = [pod["metadata"]["name"] for pod in staying if not follows(pod)]
            if behind:
                # A kubelet updates a pod's volumes when the pod changes, or else once a minute.
                self.cluster.kubectl("annotate", "pods", *behind, "--overwrite", f"e2e={uuid4()}")
            return not behind

        until(all_follow, "every agent has the new settings")

    def uninstall(self):
        self.installed = None
        self.cluster.helm("uninstall", "qgars", "--ignore-not-found")
        until(lambda: not self.cluster.get("pods", "-l", AGENTS)["items"], "the agents are gone")

    def on(self, node):
        """The same release, for questions to another node's agent."""
        return replace(self, node=node)

    def pod(self):
        return self.cluster.ready_pod(AGENTS, self.node.name)

    def restarts(self, name):
        return container(self.pod(), name)["restartCount"]

    def run(self, *command):
        return self.cluster.kubectl("exec", self.pod()["metadata"]["name"], "--", *command)

    def reason_for(self, pod):
        rows = json.loads(self.cluster.fetch(self.pod(), PORT, "/status"))["pods"]
        return next((row["reason"] for row in rows if row["uid"] == pod["metadata"]["uid"]), "")

    def metric(self, name, **labels):
        return total(self.samples(self.pod()), name, **labels)

    def samples(self, pod):
        """One scrape of an agent, which need not be Ready."""
        page = until(lambda: self.cluster.fetch(pod, PORT, "/metrics"), "the agent answers")
        return [each for family in text_string_to_metric_families(page) for each in family.samples]


def total(samples, name, **labels):
    """The sum of the matching series."""
    return sum(
        sample.value
        for sample in samples
        if sample.name == name and labels.items() <= sample.labels.items()
    )
