"""A contended node of plain files, a kubelet and an API server, for the real agent to run on."""

import json
import os
import subprocess
from contextlib import ExitStack, contextmanager
from http.client import HTTPConnection

import trustme

from tests.support.apiserver import FakeApiServer
from tests.support.kubelet import FakeKubelet, wait_for
from tests.support.plain_node import PlainNode
from tests.support.processes import QGARS, free_address

TOKEN = "token-that-must-not-leak"


class Bed(ExitStack):
    def __init__(self, folder, layout="cgroupfs", **settings):
        super().__init__()
        self.log = folder / "agent.log"
        self.node = PlainNode(folder / "cgroup", layout)
        _, self.batch = self.node.add_contenders()
        self.originals = self.node.values()
        ca, pods = trustme.CA(), self.node.pod_list()
        ca.cert_pem.write_to_path(folder / "ca.crt")
        (folder / "token").write_text(TOKEN)
        self.kubelet = FakeKubelet(pods, cert=ca.issue_cert("node-1"), token=TOKEN)
        self.api = FakeApiServer(pods, cert=ca.issue_cert("127.0.0.1"), token=TOKEN)
        self.settings = {
            "cgroup_root": self.node.root,
            "state_dir": folder / "state",
            "metrics_address": free_address(),
            "solver": f"unix:{folder}/s",
            "ranker": "sort",
            "node_name": "node-1",
            "kubelet_url": self.enter_context(self.kubelet).url,
            "api_url": self.enter_context(self.api).url,
            "cluster_ca_file": folder / "ca.crt",
            "token_file": folder / "token",
            "pod_refresh": 0.05,
            "epoch": 0.05,
            "log_level": "debug",
        } | settings

    def environment(self, **changes):
        """The settings, as the chart passes them."""
        return {f"QGARS_{name.upper()}": str(v) for name, v in (self.settings | changes).items()}

    @contextmanager
    def agent(self):
        with self.node.running(tick=0.01), self.log.open("a") as log:
            process = subprocess.Popen(
                [QGARS, "agent"], env=os.environ | self.environment(), stdout=log, stderr=log
            )
            try:
                wait_for(lambda: process.poll() is not None or self._listens(), timeout=120)
                assert process.poll() is None, self.log.read_text()
                yield process
            finally:
                process.terminate()
                try:
                    process.wait(30)
                finally:
                    process.kill()

    def get(self, path):
        connection = HTTPConnection(self.settings["metrics_address"], timeout=30)
        try:
            connection.request("GET", path)
            reply = connection.getresponse()
            return reply.status, reply.read().decode()
        finally:
            connection.close()

    def status(self):
        return json.loads(self.get("/status")[1])

    def reasons(self):
        """Of the Events on the Node."""
        return [e["reason"] for e in self.api.events if e["involvedObject"]["kind"] == "Node"]

    def wait_until_lowered(self):
        wait_for(lambda: self.batch.weight < 10 and "lowered" in self.get("/status")[1])

    def wait_until_restored(self, state):
        wait_for(lambda: self.status()["state"] == state and self.node.values() == self.originals)

    def _listens(self):
        try:
            return self.get("/healthz")
        except ConnectionError:
            return False
