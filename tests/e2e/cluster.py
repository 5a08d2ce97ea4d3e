"""`kubectl` and `helm`, tied to one kubeconfig and one namespace."""

import json
import os
import subprocess
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.deploy.tools import tool

NAMESPACE = "qgars-e2e"
# In seconds. Agents and sidecars that start together on emulated nodes take minutes.
PATIENCE, ROLLOUT_PATIENCE = 240, 600


class CommandFailed(Exception):
    pass


def until(condition, what):
    """Poll until `condition()` is true, and return it. A command may fail on the way."""
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            if last := condition():
                return last
        except CommandFailed as error:
            last = error
        assert time.monotonic() < deadline, f"timed out waiting until {what}: {last}"
        time.sleep(2)


@dataclass(frozen=True)
class Cluster:
    kubeconfig: Path
    image: str
    home: Path

    def kubectl(self, *arguments, stdin=None):
        for _ in range(10):
            try:
                return self._run("kubectl", arguments, stdin)
            except CommandFailed as error:
                if "TLS handshake timeout" not in str(error):  # Else nothing was sent.
                    raise
        return self._run("kubectl", arguments, stdin)

    def helm(self, *arguments, stdin=None):
        return self._run("helm", (*arguments, f"--timeout={PATIENCE}s"), stdin)

    def get(self, *arguments):
        return json.loads(self.kubectl("get", *arguments, "--output=json"))

    def fetch(self, pod, port, path):
        """A pod's page, over the pod network."""
        proxy = f"/api/v1/namespaces/{NAMESPACE}/pods/{pod['metadata']['name']}:{port}/proxy"
        return self.kubectl("get", "--raw", proxy + path)

    def create(self, manifest):
        """What an interrupted run left behind is reused."""
        arguments = ("--server-side", "--validate=false", "--filename=-")
        self.kubectl("apply", *arguments, stdin=json.dumps(manifest))

    def await_rollout(self, workload):
        self.kubectl("rollout", "status", workload, f"--timeout={ROLLOUT_PATIENCE}s")

    def ready_pod(self, selector, node=None):
        def find():
            for pod in self.get("pods", "--selector", selector)["items"]:
                here = node in (None, pod["spec"].get("nodeName"))
                leaving = "deletionTimestamp" in pod["metadata"]
                if here and not leaving and conditions(pod).get("Ready") == "True":
                    return pod
            return None

        return until(find, f"a pod with {selector} is Ready")

    @contextmanager
    def running(self, manifest):
        """Yield the Ready pod of a manifest, and remove it afterwards."""
        name = manifest["metadata"]["name"]
        self.create(manifest)
        try:
            yield self.ready_pod(f"app={name}")
        finally:
            self.kubectl("delete", manifest["kind"], name)
            until(lambda: not self.get("pods", "-l", f"app={name}")["items"], f"{name} is gone")

    def resize(self, pod, kind, cpu):
        """Change the CPU `requests` or `limits` in place, and wait for the kubelet."""
        name = pod["metadata"]["name"]
        patch = {"spec": {"containers": [{"name": "work", "resources": {kind: {"cpu": cpu}}}]}}
        self.kubectl("patch", "pod", name, "--subresource=resize", "--patch", json.dumps(patch))

        def is_done():
            now = self.get("pod", name)
            pending = {"PodResizePending", "PodResizeInProgress"} & conditions(now).keys()
            return not pending and container(now, "work")["resources"][kind]["cpu"] == cpu

        until(is_done, f"the resize to {cpu} completes")

    def start_kubectl(self, *arguments):
        return self._start("kubectl", arguments, stderr=subprocess.STDOUT)

    def _start(self, program, arguments, stderr):
        # A bare environment: no KUBECONFIG, HELM_KUBE* or in-cluster variable can redirect a call.
        return subprocess.Popen(
            [tool(program), f"--kubeconfig={self.kubeconfig}", "-n", NAMESPACE, *arguments],
            env={"PATH": os.environ["PATH"], "HOME": str(self.home)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=stderr,
            text=True,
        )

    def _run(self, program, arguments, stdin):
        with self._start(program, arguments, stderr=subprocess.PIPE) as process:
            try:
                output, errors = process.communicate(stdin or "")
            finally:
                process.kill()
        if process.returncode:
            raise CommandFailed(f"{program} {arguments}:\n{output}{errors}")
        return output


def conditions(pod):
    return {each["type"]: each["status"] for each in pod["status"].get("conditions", ())}


def container(pod, name):
    return next(each for each in pod["status"]["containerStatuses"] if each["name"] == name)
