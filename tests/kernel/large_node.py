"""Runs the named scenes in a guest of 8 CPUs, without the agent and then with it.

What it saw goes to /mnt/report.json.
"""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from qgars_agent.kube.kubelet_weight import kubelet_weight
from tests.kernel.pods import BURSTABLE, KUBEPODS, ROOT, Pod, make_groups, progress, read_file
from tests.support.kubelet import FakeKubelet

CPUS = 8
MIB = 2**20
SPIN = "/mnt/spin"
LOG = Path("/mnt/agent.log")
PATIENCE = 60
FILES_MIB = {"cache": 64, "api": 32, "free": 16, "large": 600}


def until(condition, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.1)
    return True


@contextmanager
def listed(kubelet, *pods):
    """Each holds a sleeping process, as a pod holds its sandbox."""
    for pod in pods:
        pod.start(["sleep", "infinity"])
    assert until(lambda: all(pod.field("cgroup.events", "populated") for pod in pods))
    kubelet.pods = [pod.json for pod in pods]
    yield pods
    kubelet.pods = []
    for pod in pods:
        pod.remove()


def job_beside_a_service(threads, kubelet, managed):
    """The Job requests a CPU a thread. The service wants every CPU for 4 s in each 5."""
    suffix = f"{threads}-{int(managed)}"
    web = Pod(f"web{suffix}", "Burstable", "ReplicaSet", 3000)
    job = Pod(f"job{suffix}", "Burstable", "Job", 1000 * threads)
    (BURSTABLE / "cpu.weight").write_text(str(kubelet_weight(3000 + 1000 * threads)))
    full, samples = int(job.read("cpu.weight")), []
    with listed(kubelet, web, job):
        for _ in range(CPUS + 4):
            web.start([SPIN, "4", "5"])
        for _ in range(threads):
            job.start([SPIN, "1", "1"])
        time.sleep(1)
        end = time.monotonic() + (30 if managed else 15)
        while time.monotonic() < end:
            used, weight = job.field("cpu.stat", "usage_usec") / 1e6, int(job.read("cpu.weight"))
            samples.append((time.monotonic(), used, weight / full))
            time.sleep(0.1)
    return {"request": threads, "samples": samples}


def job_that_streams_a_file(kubelet, managed):
    """The mean MiB that each service has in the page cache while the Job reads.

    `cache` has read its file and sleeps. The other two keep reading theirs.
    """
    (KUBEPODS / "memory.max").write_text("200M")
    cache = Pod(f"cache{int(managed)}", "Burstable", "ReplicaSet", 100, "128Mi")
    api = Pod(f"api{int(managed)}", "Guaranteed", "ReplicaSet", 500, "32Mi")
    free = Pod(f"free{int(managed)}", "BestEffort", "ReplicaSet", 0)
    job = Pod(f"job{int(managed)}", "Burstable", "Job", 4000, "256Mi")
    services = {"cache": cache, "api": api, "free": free}
    with listed(kubelet, job, *services.values()):
        # No pod waits for a CPU here, so it takes memory stalls to bring protection into force.
        for _ in range(10):
            job.start(read_file("large")).wait()
            if not managed or until(lambda: int(cache.read("memory.low")), 2):
                break
        Path("/proc/sys/vm/drop_caches").write_text("1")
        for name, pod in services.items():
            pod.start(read_file(name)).wait()
        time.sleep(3)
        kept = {name: [] for name in services}
        for _ in range(3):
            reader = job.start(read_file("large"))
            while reader.poll() is None:
                time.sleep(0.1)
                for name, pod in services.items():
                    kept[name].append(pod.field("memory.stat", "file") / MIB)
                    if pod is not cache and pod.processes[-1].poll() is not None:
                        pod.start(read_file(name))
        pods = services | {"job": job}
        return {
            "kept": {name: sum(sizes) / len(sizes) for name, sizes in kept.items()},
            "low": {name: int(pod.read("memory.low")) / MIB for name, pod in pods.items()},
            "oom kills": sum(pod.field("memory.events", "oom_kill") for pod in pods.values()),
        }


SCENES = {
    "memory": job_that_streams_a_file,
    "one-thread": partial(job_beside_a_service, 1),
    "four-cpus": partial(job_beside_a_service, 4),
}


@contextmanager
def agent_of(kubelet):
    """With its default timing. The sort ranks, since the sidecar takes minutes to start here."""
    flags = {"cgroup-root": ROOT, "kubelet-url": kubelet.url, "state-dir": "/run/state"}
    flags |= {"metrics-address": "127.0.0.1:9100", "ranker": "sort", "pod-refresh": 1}
    with LOG.open("w") as log:
        command = ["qgars", "agent", *(f"--{name}={value}" for name, value in flags.items())]
        agent = subprocess.Popen(command, stdout=log, stderr=log)
    assert until(lambda: time.sleep(1) or "calm" in LOG.read_text(), 600), LOG.read_text()
    yield
    agent.terminate()
    assert agent.wait() == 0, LOG.read_text()


def main(names):
    make_groups()
    (KUBEPODS / "cpu.weight").write_text(str(kubelet_weight(CPUS * 1000)))
    for name, size in FILES_MIB.items():
        with Path("/data", name).open("w") as file:
            file.truncate(size * MIB)
    report = {"cpus": os.cpu_count(), "pressure": (KUBEPODS / "cpu.pressure").exists()}

    def play(side):
        for name in names:
            progress(f"{name}, {side} the agent")
            report.setdefault(name, {})[side] = SCENES[name](kubelet, side == "with")
            Path("/mnt/report.json").write_text(json.dumps(report))

    with FakeKubelet([]) as kubelet:
        play("without")
        progress("starting the agent")
        with agent_of(kubelet):
            play("with")


if __name__ == "__main__":
    main(sys.argv[1:])
