"""Pods made of real cgroups and processes, inside the guest."""

import subprocess
import time
from pathlib import Path

from qgars_agent.kube.kubelet_weight import kubelet_weight
from tests.support.kubelet import pod_json

ROOT = Path("/sys/fs/cgroup")
FEATURES = Path("/sys/kernel/debug/sched/features")
KUBEPODS = ROOT / "kubepods"
BURSTABLE = KUBEPODS / "burstable"
_GROUPS = {"Guaranteed": KUBEPODS, "Burstable": BURSTABLE, "BestEffort": KUBEPODS / "besteffort"}


def make_groups():
    (ROOT / "cgroup.subtree_control").write_text("+cpu +memory")
    for group in _GROUPS.values():
        group.mkdir()
        (group / "cgroup.subtree_control").write_text("+cpu +memory")
    (_GROUPS["BestEffort"] / "cpu.weight").write_text("1")


class Pod:
    def __init__(self, name, qos, owner, millis=100, memory="128Mi"):
        role = {"owner": owner, "ports": owner != "Job"}
        self.name = name
        self.json = pod_json(name, uid=name, cpu=f"{millis}m", memory=memory, qos=qos, **role)
        self.path = _GROUPS[qos] / f"pod{name}"
        self.path.mkdir()
        self.write("cpu.weight", kubelet_weight(millis))
        self.write("cgroup.subtree_control", "+cpu +memory")
        (self.path / "container").mkdir()
        self.processes = []

    def start(self, command):
        script = f'echo $$ > {self.path}/container/cgroup.procs; exec "$@"'
        self.processes.append(subprocess.Popen(["sh", "-c", script, "sh", *command]))
        return self.processes[-1]

    def end(self):
        for process in self.processes:
            process.kill()
        for process in self.processes:
            process.wait()
        self.processes = []

    def remove(self):
        self.end()
        (self.path / "container").rmdir()
        self.path.rmdir()

    def read(self, file):
        return (self.path / file).read_text().strip()

    def write(self, file, value):
        (self.path / file).write_text(str(value))

    def field(self, file, key):
        return int(dict(line.split() for line in self.read(file).splitlines())[key])


def read_file(name):
    """A command that pulls a file of the guest's disk through the page cache."""
    return ["dd", f"if=/data/{name}", "of=/dev/null", "bs=1M", "status=none"]


def progress(what):
    """Shown if the guest fails or runs out of time."""
    print(f"{time.monotonic():.0f} s: {what}", flush=True)
