"""The node's own cgroup files, seen through a pod that owes nothing to the agent."""

import json
import subprocess
from dataclasses import dataclass, field
from functools import cached_property

from kubernetes.utils import parse_quantity

from tests.e2e.cluster import Cluster, CommandFailed, container, until

WRITTEN_FILES = ("cpu.weight", "cpu.idle", "memory.low", "cpu.max.burst")
LIST_ATTRIBUTES = """
import os
for folder, _, _ in os.walk("/cgroup"):
    try:
        names = os.listxattr(folder)
    except FileNotFoundError:
        continue
    for name in names:
        if name.startswith("user.qgars"):
            print(folder, name)
"""
STOP_THE_LOOP = """
for status in /proc/[0-9]*/status; do
    if grep -qs '^PPid:.1$' "$status"; then folder=${status%/*}; kill -STOP "${folder##*/}"; fi
done
"""
END_OF_OUTPUT = "exit-status:"


@dataclass
class Node:
    cluster: Cluster
    name: str
    _session: subprocess.Popen | None = None
    _remembered: dict[str, str] = field(default_factory=dict, repr=False)

    def shell(self, script):
        """One shell serves every call: an exec for each would load the node that we watch."""
        if self._session is None or self._session.poll() is not None:
            self._session = self.cluster.start_kubectl(
                "exec", "-i", self._inspector, "--container=work", "--", "sh"
            )
        output = []
        self._session.stdin.write(f"{{ {script}; }} 2>&1; echo {END_OF_OUTPUT}$?\n")
        self._session.stdin.flush()
        for line in self._session.stdout:
            text, ended, status = line.partition(END_OF_OUTPUT)
            output.append(text)
            if ended and int(status) == 0:
                return "".join(output)
            if ended:
                break
        else:
            self.close()
        raise CommandFailed(f"{script}:\n{''.join(output)}")

    def close(self):
        if self._session is not None:
            self._session.kill()
            self._session.communicate()
            self._session = None

    @cached_property
    def _inspector(self):
        return self.cluster.ready_pod("app=inspector", self.name)["metadata"]["name"]

    @cached_property
    def selector(self):
        labels = self.cluster.get("node", self.name)["metadata"]["labels"]
        return {"kubernetes.io/hostname": labels["kubernetes.io/hostname"]}

    @property
    def cgroup_driver(self):
        return "systemd" if self.kubepods.endswith(".slice") else "cgroupfs"

    @cached_property
    def kubepods(self):
        candidates = "/cgroup/kubepods* /cgroup/*/*kubepods.slice"
        return self.shell(f"ls -d {candidates} 2>/dev/null | head -1").strip()

    def cgroup_of(self, pod, name=None):
        """A pattern for the cgroup of a Burstable pod, or of one of its containers."""
        path = f"{self.kubepods}/*/*pod{pod['metadata']['uid'].replace('-', '[-_]')}*"
        if name is None:
            return path
        return f"{path}/*{container(pod, name)['containerID'].partition('://')[2]}*"

    def read(self, *patterns):
        """Path to content. A pod may leave between the listing and the reading."""
        dump = self.shell(f"grep -sH . {' '.join(patterns)} || true")
        return dict(line.rsplit(":", 1) for line in dump.splitlines())

    def cgroups(self):
        """Path to value, for each kind of file that the agent writes, in every cgroup."""
        names = " -o ".join(f"-name {file}" for file in WRITTEN_FILES)
        return self.read(f"$(find /cgroup {names} 2>/dev/null)")

    def remember_cgroups(self):
        self._remembered = self.cgroups()

    def changes(self):
        """The files that are not as remembered. In a new cgroup, all but the weight are 0."""
        return {
            path: value
            for path, value in self.cgroups().items()
            if value != self._remembered.get(path, value if path.endswith("weight") else "0")
        }

    def attributes(self):
        """The copies of its journal that the agent keeps on cgroups."""
        python = ("--container=python", "--", "python3", "-S", "-c", LIST_ATTRIBUTES)
        return self.cluster.kubectl("exec", self._inspector, *python).splitlines()

    def journal(self):
        """The entries that still wait to be undone. The last line for a file stands.

        A restored weight keeps its entry, so that the next agent can check it for a resize.
        """
        _, *lines = self.shell("cat /var-lib/qgars/journal.jsonl").splitlines()
        entries = {(each["cgroup"], each["file"]): each for each in map(json.loads, lines)}
        return [entry for entry in entries.values() if set(entry["ours"]) - {entry["original"]}]

    def await_nothing_left(self):
        """For a node whose agent is gone."""
        # The Burstable group's weight counts the agent's own request until the kubelet's next pass.
        group_weights = ("burstable/cpu.weight", "burstable.slice/cpu.weight")
        files = [each for each in self.changes().items() if not each[0].endswith(group_weights)]
        left = [*files, *self.journal(), *self.attributes()]
        assert not left, f"left on {self.name}: {left}"
        until(lambda: not self.changes(), "the kubelet has weighed the Burstable group again")

    def values_of(self, pod):
        files = self.read(*(f"{self.cgroup_of(pod)}/{file}" for file in WRITTEN_FILES))
        values = {path.rpartition("/")[2]: int(value) for path, value in files.items()}
        assert set(values) == set(WRITTEN_FILES)
        return values

    def kill(self, pod, name):
        """SIGKILL a container. From inside, its first process would ignore the signal."""
        self.shell(f"echo 1 | tee {self.cgroup_of(pod, name)}/cgroup.kill")

    def freeze_loop(self, agent):
        """SIGSTOP the loop alone, from inside its container, where the watchdog is process 1."""
        name = agent["metadata"]["name"]
        self.cluster.kubectl("exec", name, "--", "sh", "-c", STOP_THE_LOOP)

    def freeze(self, pod, frozen=True):
        self.shell(f"echo {frozen:d} | tee {self.cgroup_of(pod)}/cgroup.freeze")

    def free_cpu(self):
        selector = f"--field-selector=spec.nodeName={self.name},status.phase=Running"
        requested = sum(
            parse_quantity(each["resources"].get("requests", {}).get("cpu", 0))
            for pod in self.cluster.get("pods", "--all-namespaces", selector)["items"]
            for each in pod["spec"]["containers"]
        )
        allocatable = self.cluster.get("node", self.name)["status"]["allocatable"]["cpu"]
        return str(parse_quantity(allocatable) - requested)

    def self_signed_certificate(self):
        """The kubelet's, with its CA. It names the node and no IP. Empty if a real CA signed."""
        return self.shell("cat /var-lib/kubelet/pki/kubelet.crt 2>/dev/null || true")

    def events(self):
        about = f"--field-selector=involvedObject.name={self.name}"
        return self.cluster.kubectl("get", "events", "--namespace=default", about)

    def pause(self):
        self.cluster.kubectl("annotate", "node", self.name, "qgars/paused=true")

    def resume(self):
        self.cluster.kubectl("annotate", "node", self.name, "qgars/paused-")
