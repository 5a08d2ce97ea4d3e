"""The node's own cgroup files, seen through a pod that owes nothing to the agent."""

import re
from dataclasses import dataclass
from functools import cached_property

from tests.e2e.cluster import Cluster, container

WRITTEN_FILES = ("cpu.weight", "cpu.idle", "memory.low")
LEVELS = ("", "*/", "*/*pod*/")  # kubepods, its QoS groups and Guaranteed pods, and the other pods.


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

    @cached_property
    def kubepods(self):
        return self.shell("ls -d /cgroup/kubepods* /cgroup/*/*kubepods.slice | head -1").strip()

    def cgroups(self):
        """Path to value, for every file that the agent may write."""
        files = (f"{self.kubepods}/{at}{file}" for at in LEVELS for file in WRITTEN_FILES)
        # A pod may leave between the listing and the reading.
        dump = self.shell(f"grep -sH . {' '.join(files)} || true")
        lines = (line.rpartition(":") for line in dump.splitlines())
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
        self.shell(f"cd {self.kubepods}/*/*pod*/*{identity}* && echo 1 >cgroup.kill")

    def pause(self):
        self.cluster.kubectl("annotate", "node", self.name, "qgars/paused=true")

    def resume(self):
        self.cluster.kubectl("annotate", "node", self.name, "qgars/paused-")
