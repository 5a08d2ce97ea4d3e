"""Nodes whose pods use and wait as scripted, and the counters that cAdvisor would show for them."""

from dataclasses import dataclass, field
from itertools import count

from qgars_agent.fleet.assess.usage import THROTTLED, USE, WAIT
from tests.support.kubelet import owner_ref, pod_json

POOL_LABEL = "cloud.google.com/gke-nodepool"
# Even on an idle node, a pod waits a little each time that it wakes.
TRACE = 0.0002


@dataclass
class Load:
    """`wait` and `throttled` are parts of the time. `options` go to `pod_json`."""

    name: str
    cores: float
    wait: float = TRACE
    throttled: float = 0.0
    options: dict = field(default_factory=dict)

    def pod(self, node):
        options = {"namespace": "shop"} | self.options
        return pod_json(f"{self.name}-{node}", **options, spec={"nodeName": node})


def service(name, cores, wait=TRACE, throttled=0.0, **options):
    owner = owner_ref("ReplicaSet", f"{name}-5d5d9")
    deployment = {"owner": owner, "labels": {"pod-template-hash": "5d5d9"}, "ports": True}
    return Load(name, cores, wait, throttled, deployment | options)


def job(name, cores, wait=0.3, **options):
    return Load(name, cores, wait, options={"owner": owner_ref("Job", name)} | options)


def scene(name, cpus):
    """Pressure is a mean over the CPUs that a pod touched, so a large node shows less of it."""
    thin = max(2 / cpus, 0.02)
    heavy = service("render", 0.7 * cpus, 0.05, cpu=f"{int(700 * cpus)}m")
    return {
        "jobs": [service("web", 0.15, 0.4 * thin), job("report", 0.98 * cpus - 0.15)],
        "heavy": [service("cache", 0.05, 0.1 * thin), service("auth", 0.03, 0.05 * thin), heavy],
        "throttled": [service("api", 0.3, 0.2, throttled=0.25), job("report", 0.2 * cpus, TRACE)],
        "calm": [service("web", 0.1 * cpus), job("report", 0.2 * cpus, TRACE)],
        "equals": [service(f"web{n}", 0.19 * cpus, 0.2, cpu=f"{cpus * 190}m") for n in range(5)],
    }[name]


def series(node, loads, pressure=True):
    """(metric, labels, rate). A pod has its cgroup, its sandbox and two containers."""
    root = {"container": "", "id": "/", "image": "", "namespace": "", "pod": ""}
    yield USE, root | {"cpu": "total"}, 1.01 * sum(load.cores for load in loads)
    yield "container_memory_working_set_bytes", root, 1e6
    for number, load in enumerate(loads):
        metadata = load.pod(node)["metadata"]
        cgroup = f"/kubepods.slice/kubepods-burstable.slice/kubepods-burstable-pod{number}.slice"
        pod = root | {"id": cgroup, "namespace": metadata["namespace"], "pod": metadata["name"]}
        parts = (("", "", 1), ("", "pause", 0), ("main", "app", 0.75), ("proxy", "mesh", 0.25))
        for container, image, part in parts:
            labels = pod | {"container": container, "image": image}
            labels["id"] += image and f"/cri-containerd-{image}.scope"
            yield USE, labels | {"cpu": "total"}, part * load.cores
            if pressure is not None:
                yield WAIT, labels, part * load.wait * pressure
            if load.throttled and container == "main":
                yield THROTTLED, labels, 10 * load.throttled


def line(metric, labels, value, stamp):
    def quoted(text):
        return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")

    pairs = ",".join(f'{key}="{quoted(text)}"' for key, text in sorted(labels.items()))
    return f"{metric}{{{pairs}}} {value} {stamp}\n"


def cadvisor_page(node, loads, pressure=True, stale=None):
    """Each reading is 20 s after the last by its own timestamps, whatever the clock says.

    `stale` has, by the start of a pod's name, how many readings repeat its first figures.
    """
    readings = count()

    def page(query):
        reading, lines = next(readings), []
        for metric, labels, rate in sorted(series(node, loads, pressure), key=lambda row: row[0]):
            stands = any(
                labels["pod"].startswith(name) and reading <= repeats
                for name, repeats in (stale or {}).items()
            )
            seconds = 1000 if stands else 1000 + 20 * reading
            lines.append(line(metric, labels, rate * seconds, (1_786_331_963 + seconds) * 1000))
        return f"# TYPE {USE} counter\n" + "".join(lines)

    return page


def add_node(api, name, loads, cpus=2, pool="general", labels=None, pressure=True, page=None):
    """`pressure` is False for a kubelet that shows zeros, and None for one that shows no series."""
    labels = ({POOL_LABEL: pool} if pool else {}) | (labels or {})
    pages = {"/metrics/cadvisor": page or cadvisor_page(name, loads, pressure)}
    api.add_node(name, labels, pages=pages, status={"capacity": {"cpu": str(cpus)}})
    for load in loads:
        api.put("pods", load.pod(name))
