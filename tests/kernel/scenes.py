"""Runs inside the cgroup v2 guest, and writes what it saw to /mnt/report.json."""

import json
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from tests.kernel.pods import (
    BURSTABLE,
    FEATURES,
    KUBEPODS,
    ROOT,
    Pod,
    make_groups,
    progress,
    read_file,
)
from tests.support.kubelet import FakeKubelet, wait_for
from tests.support.processes import running_agent, running_solver

SOLVER = "unix:/run/solver.sock"
# The guest is about 25 times slower than a real node.
SLOW = {"epoch": "0.4", "solver_deadline": "0.2", "calm_after": "5", "memory_period": "2"}
SLOW |= {"pod_list_max_age": "600", "stuck_after": "600", "pod_refresh": "10", "solve_period": "4"}
SETTINGS = SLOW | {"idle_search": "true", "sched_features": FEATURES}
PATIENCE = 240

SERVICE = """import time
while True:
    if time.monotonic() % 3 > 2:
        time.sleep(3 - time.monotonic() % 3)
"""
HOG = ["sh", "-c", "while :; do :; done"]


def values():
    names = ("cpu.weight", "cpu.idle", "cpu.max", "memory.low", "memory.min", "memory.high")
    paths = [FEATURES, *(path for name in names for path in KUBEPODS.rglob(name))]
    return {str(path): path.read_text() for path in paths}


def share_of(pod, rival):
    before = [each.field("cpu.stat", "usage_usec") for each in (pod, rival)]
    time.sleep(6)
    ours, theirs = (
        each.field("cpu.stat", "usage_usec") - start
        for each, start in zip((pod, rival), before, strict=True)
    )
    return ours / (ours + theirs)


@contextmanager
def contending(service, batch):
    progress(f"{service.path.name} against {batch.path.name}")
    service.start([sys.executable, "-S", "-c", SERVICE])
    batch.start(HOG)
    yield
    service.end()
    batch.end()


def manages_only(agent, *pods):
    """The agent skips empty cgroups, and takes seconds to see one fill or empty."""
    time.sleep(0.4)
    managed = {p["name"] for p in agent.status()["pods"] if not p["reason"].startswith("skipped")}
    return managed == {pod.name for pod in pods}


def once_lowered(pod):
    """Its weight and the group's lowest, once it has been at the lowest step for a few epochs."""
    group = []
    for _ in range(4):
        time.sleep(0.4)
        if (weight := int(pod.read("cpu.weight"))) > 1:
            return None
        group.append(int((BURSTABLE / "cpu.weight").read_text()))
    search = "NO_SIS_UTIL" in FEATURES.read_text()
    return {"idle": pod.read("cpu.idle"), "weight": weight, "group": min(group), "search": search}


def open_files(pid):
    paths = []
    for descriptor in Path(f"/proc/{pid}/fd").iterdir():
        # It may be closed after it was listed.
        with suppress(FileNotFoundError):
            paths.append(str(descriptor.readlink()))
    return paths


def memory_kept(service, batch, protected=0):
    """Page cache that the service still has after the batch pod has streamed a large file."""
    progress("streaming a file")
    Path("/proc/sys/vm/drop_caches").write_text("1")
    service.start(read_file("small")).wait()
    group = BURSTABLE / "memory.low"
    wait_for(lambda: time.sleep(0.3) or int(group.read_text()) >= protected, PATIENCE)
    batch.start(read_file("large")).wait()
    return service.field("memory.stat", "file")


def set_up():
    make_groups()
    (KUBEPODS / "memory.max").write_text("200M")
    (BURSTABLE / "cpu.weight").write_text("8")
    return [
        Pod("web", "Burstable", "ReplicaSet"),
        Pod("batch", "Burstable", "Job"),
        Pod("gold", "Guaranteed", "ReplicaSet"),
        Pod("job", "Guaranteed", "Job"),
    ]


def main():
    web, batch, gold, job = pods = set_up()
    scenes = {
        "within a class": (web, batch),
        "guaranteed service": (gold, batch),
        "guaranteed batch": (web, job),
    }
    report = {"before": values(), "without": {}, "with": {}}
    for name, (service, rival) in scenes.items():
        with contending(service, rival):
            report["without"][name] = share_of(service, rival)
    report["memory without"] = memory_kept(web, batch)

    with ExitStack() as stack:
        kubelet = stack.enter_context(FakeKubelet([pod.json for pod in pods]))
        progress("starting the sidecar and the agent")
        stack.enter_context(running_solver(SOLVER, PATIENCE))
        agent = stack.enter_context(
            running_agent(ROOT, kubelet.url, "/run/state", SOLVER, timeout=PATIENCE, **SETTINGS)
        )
        for name, (service, rival) in scenes.items():
            with contending(service, rival):
                wait_for(partial(manages_only, agent, service, rival), PATIENCE)
                report[name] = wait_for(partial(once_lowered, rival), PATIENCE)
                report["with"][name] = share_of(service, rival)
        with contending(web, batch):
            report["memory with"] = memory_kept(web, batch, protected=64 << 20)
            report["oom kills"] = sum(p.field("memory.events", "oom_kill") for p in (web, batch))

            progress("removing a pod")
            gold.remove()
            report["before"] = {k: v for k, v in report["before"].items() if "podgold" not in k}
            wait_for(lambda: "no cgroup" in str(agent.status()), PATIENCE)
            report["open files"] = open_files(agent.loop_pid)

            report["solves"] = agent.metric("solve_seconds_count")
            report["fallbacks"] = agent.metric("solver_fallbacks_total")
            report["errors"] = agent.metric("errors_total")
            wait_for(lambda: time.sleep(0.3) or values() != report["before"], PATIENCE)
            report["exit code"] = agent.stop()
            report["after"] = values()
        report["log"] = agent.log
    Path("/mnt/report.json").write_text(json.dumps(report))


if __name__ == "__main__":
    main()
