"""The node's own cgroup files, seen through a pod that owes nothing to the agent."""

import re
from dataclasses import dataclass

from tests.e2e.cluster import Cluster, container

WRITTEN_FILES = ("cpu.weight", "cpu.idle", "memory.low")
# Containers' cgroups are named by a 64-digit ID. The agent never writes that deep.
DUMP = (
    "find /cgroup -regextype egrep -regex '.*[0-9a-f]{64}.*' -prune -o -path '*kubepods*' "
    f"-regex '.*/({'|'.join(WRITTEN_FILES)})' -exec grep -H . {{}} +"
)


@dataclass(frozen=True)
class Node:
    cluster: Cluster
    name: str

    def start_inspector(self):
        inspector = {
            "name": "shell",
            "image": self.cluster.image,
            "command": ["sleep", "infinity"],
            "resources": {"requests": {"cpu": "100m"}},
            "securityContext": {"runAsUser": 0},
            "volumeMounts": [
                {"name": "cgroup", "mountPath": "/cgroup"},
                {"name": "kubelet", "mountPath": "/kubelet", "readOnly": True},
            ],
        }
        spec = {
            "nodeName": self.name,
            "terminationGracePeriodSeconds": 1,
            "containers": [inspector],
            "volumes": [
                {"name": "cgroup", "hostPath": {"path": "/sys/fs/cgroup"}},
                {"name": "kubelet", "hostPath": {"path": "/var/lib/kubelet/pki"}},
            ],
        }
        metadata = {"name": "inspector", "labels": {"app": "inspector"}}
        self.cluster.create({"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec})
        self.cluster.ready_pod("app=inspector")

    def shell(self, script):
        return self.cluster.kubectl("exec", "inspector", "--", "sh", "-c", script)

    def cgroups(self):
        """Path to value, for every file that the agent may write."""
        lines = (line.rpartition(":") for line in self.shell(DUMP).splitlines())
        return {path: int(value) for path, _, value in lines}

    def values_of(self, pod):
        uid = pod["metadata"]["uid"].replace("-", "[-_]")
        pattern = re.compile(rf"pod{uid}(?:\.slice)?/([a-z.]+)$")
        files = self.cgroups().items()
        values = {found[1]: value for path, value in files if (found := pattern.search(path))}
        assert set(values) == set(WRITTEN_FILES)
        return values

    def kill(self, pod, name):
        """SIGKILL a container. From inside, its first process would ignore the signal."""
        identity = container(pod, name)["containerID"].partition("://")[2]
        folder = f"$(find /cgroup -type d -name '*{identity}*' ! -name '*conmon*')"
        self.shell(f'echo 1 >"{folder}/cgroup.kill"')

    def pause(self):
        self.cluster.kubectl("annotate", "node", self.name, "qgars/paused=true")

    def resume(self):
        self.cluster.kubectl("annotate", "node", self.name, "qgars/paused-")
