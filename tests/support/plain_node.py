"""A node made of plain files, whose counters move as its pods are told to behave."""

import shutil
import threading
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.support.kubelet import pod_json

SERVICE = {"use": 0.15, "wait": 0.2}
HOG = {"use": 0.7, "wait": 0.3}
QUIET = {"use": 0.02, "wait": 0.0}
FAVOURED = {"annotations": {"qgars/sla-weight": "10"}}
"""Puts every other pod second, whatever its role."""

LAYOUTS = {
    "cgroupfs": ("kubepods", "{qos}", "pod{uid}"),
    "systemd": ("kubepods.slice", "kubepods-{qos}.slice", "kubepods{dash_qos}-pod{uid_}.slice"),
    "kind": (
        "kubelet.slice/kubelet-kubepods.slice",
        "kubelet-kubepods-{qos}.slice",
        "kubelet-kubepods{dash_qos}-pod{uid_}.slice",
    ),
    "nested": ("system.slice/docker-1f.scope/kubepods", "{qos}", "pod{uid}"),
}
WEIGHTS = {0: 1, 100: 4, 250: 10, 500: 20, 1000: 39}
"""By millicores, as measured on a kubelet."""
ROLES = {None: {}, "service": {"owner": "ReplicaSet", "ports": True}, "batch": {"owner": "Job"}}


@dataclass
class PlainPod:
    path: Path
    json: dict
    use: float
    wait: float
    throttled: float = 0.0
    """Part of the time. It shows in the group last given a `limit`, or else in a new container."""
    totals: tuple = (0.0, 0.0, 0.0)
    throttled_in: Path | None = None

    def container(self, name, cpus=None):
        """A cgroup below the pod's, such as `scope` or `scope/container`."""
        path = self.path
        for part in Path(name).parts:
            if not (path := path / part).exists():
                _make(path, 100)
                _overwrite(path / "cpu.stat", "usage_usec 0\nthrottled_usec 0\n")
        if cpus:
            (path / "cpuset.cpus.effective").write_text(f"{cpus}\n")
        return path

    def limit(self, quota, container=""):
        """Sets a quota in microseconds on that container, or on the pod's own cgroup."""
        self.throttled_in = self.container(container)
        (self.throttled_in / "cpu.max").write_text(f"{quota} 100000\n")
        self.totals = (*self.totals[:2], 0.0)
        return self.throttled_in

    def behave(self, use, wait):
        self.use, self.wait = use, wait

    def read(self, file):
        return int((self.path / file).read_text())

    @property
    def weight(self):
        """0 when idle."""
        return 0 if self.read("cpu.idle") else self.read("cpu.weight")


class PlainNode:
    def __init__(self, root, layout="cgroupfs", pressure=True):
        self.root = root
        self.pods = {}
        self.pressure = pressure
        self.shows_total = False
        """Whether the root cgroup shows the use of all pods together."""
        self.lock = threading.RLock()
        top, self._group, self._pod = LAYOUTS[layout]
        self.kubepods = root / top
        root.mkdir(exist_ok=True)
        (root / "cgroup.controllers").write_text("cpuset cpu io memory pids\n")
        (root / "cpuset.cpus.effective").write_text("0-1\n")
        for ancestor in reversed([self.kubepods, *self.kubepods.parents]):
            if root in ancestor.parents:
                _make(ancestor, 79)
        self.burstable = self.kubepods / self._group.format(qos="burstable")
        _make(self.burstable, 39)
        _make(self.kubepods / self._group.format(qos="besteffort"), 1)

    def add(self, name, millis=250, *, use, wait, qos="Burstable", role=None, **fields):
        """`role` makes it a Deployment's pod with a port ("service") or a Job's ("batch")."""
        json = pod_json(name, cpu=f"{millis}m", qos=qos, **ROLES[role] | fields)
        uid = fields.get("mirror_of") or json["metadata"]["uid"]
        nested = qos != "Guaranteed"
        folder = self._pod.format(
            uid=uid, uid_=uid.replace("-", "_"), dash_qos=f"-{qos.lower()}" if nested else ""
        )
        path = self.kubepods / (self._group.format(qos=qos.lower()) if nested else "") / folder
        pod = PlainPod(path, json, use, wait)
        with self.lock:
            _make(path, WEIGHTS[millis])
            self._write_counters(pod)
            self.pods[name] = pod
        return pod

    def add_contenders(self, **web_fields):
        """A service that waits and a Job that hogs, each requesting 250m."""
        web = self.add("web", **SERVICE, **{"role": "service"} | web_fields)
        return web, self.add("batch", **HOG, role="batch")

    def add_light_and_heavy(self):
        """Two services: a small one that waits, beside one that uses most of the node."""
        light = self.add("light", 100, use=0.05, wait=0.1, role="service")
        return light, self.add("heavy", 1000, use=1.5, wait=0.1, role="service")

    def remove(self, name):
        with self.lock:
            shutil.rmtree(self.pods.pop(name).path)

    def pod_list(self):
        with self.lock:
            return [pod.json for pod in self.pods.values()]

    def values(self):
        """Every file that the agent may write."""
        return {
            str(path.relative_to(self.root)): int(path.read_text())
            for name in ("cpu.weight", "cpu.idle", "cpu.max.burst", "memory.low")
            for path in self.root.rglob(name)
        }

    def advance(self, seconds):
        with self.lock:
            for pod in self.pods.values():
                if pod.throttled and not pod.throttled_in:
                    pod.limit(10000, "container")
                rates = (pod.use, pod.wait, pod.throttled)
                pod.totals = tuple(t + r * seconds for t, r in zip(pod.totals, rates, strict=True))
                self._write_counters(pod)
            if self.shows_total:
                used = round(1e6 * sum(pod.totals[0] for pod in self.pods.values()))
                _overwrite(self.root / "cpu.stat", f"usage_usec {used}\n")

    @contextmanager
    def running(self, tick=0.005):
        """Moves the counters in real time."""
        stop = threading.Event()

        def run():
            last = time.monotonic()
            while not stop.wait(tick):
                now = time.monotonic()
                self.advance(now - last)
                last = now

        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        try:
            yield self
        finally:
            stop.set()
            thread.join()

    def _write_counters(self, pod):
        use, wait, throttled = (round(total * 1e6) for total in pod.totals)
        for group in {pod.path, pod.throttled_in or pod.path}:
            shown = throttled if group == pod.throttled_in else 0
            if group.exists():
                _overwrite(group / "cpu.stat", f"usage_usec {use}\nthrottled_usec {shown}\n")
        if self.pressure:
            text = f"some avg10=0.00 avg60=0.00 avg300=0.00 total={wait}\n"
            _overwrite(pod.path / "cpu.pressure", text)


def _make(path, weight):
    path.mkdir()
    files = {
        "cpu.weight": weight,
        "cpu.idle": 0,
        "cpu.max": "max 100000",
        "cpu.max.burst": 0,
        "memory.low": 0,
        "cgroup.events": "populated 1\nfrozen 0",
    }
    for name, value in files.items():
        (path / name).write_text(f"{value}\n")


def _overwrite(path, text):
    """In place, since truncating is slow and a reader would see an empty file."""
    with path.open("r+" if path.exists() else "w") as file:
        file.write(text)
