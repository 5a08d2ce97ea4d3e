"""`kubectl` and `helm`, tied to one kubeconfig and one namespace."""

import json
import os
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

from tests.deploy.tools import tool

NAMESPACE = "qgars-e2e"
PATIENCE = 600  # Seconds. An emulated node on a busy host needs minutes.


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

    def create(self, manifest):
        """What an interrupted run left behind is reused."""
        arguments = ("--server-side", "--validate=false", "--filename=-")
        self.kubectl("apply", *arguments, stdin=json.dumps(manifest))

    def ready_pod(self, selector, node=None):
        def find():
            for pod in self.get("pods", "--selector", selector)["items"]:
                here = node in (None, pod["spec"].get("nodeName"))
                leaving = "deletionTimestamp" in pod["metadata"]
                if here and not leaving and conditions(pod).get("Ready") == "True":
                    return pod
            return None

        return until(find, f"a pod with {selector} is Ready")

    def _run(self, program, arguments, stdin):
        # A bare environment: no KUBECONFIG, HELM_KUBE* or in-cluster variable can redirect a call.
        result = subprocess.run(
            [tool(program), f"--kubeconfig={self.kubeconfig}", "-n", NAMESPACE, *arguments],
            env={"PATH": os.environ["PATH"], "HOME": str(self.home)},
            input=stdin or "",
            capture_output=True,
            text=True,
        )
        if result.returncode:
            raise CommandFailed(f"{program} {arguments}:\n{result.stdout}{result.stderr}")
        return result.stdout


def conditions(pod):
    return {each["type"]: each["status"] for each in pod["status"].get("conditions", ())}


def container(pod, name):
    return next(each for each in pod["status"]["containerStatuses"] if each["name"] == name)
