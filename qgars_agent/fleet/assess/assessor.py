"""Reading a cluster for `assess`. Every request is a GET."""

import time
import zlib
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field

from qgars_agent.config.model import Settings
from qgars_agent.fleet.assess.causes import samples_of
from qgars_agent.fleet.assess.kubelet import Reading, is_stale, read_page, usage_between
from qgars_agent.fleet.assess.pool import Pool
from qgars_agent.fleet.assess.prometheus import Prometheus
from qgars_agent.fleet.assess.usage import Usage
from qgars_agent.fleet.cluster import Cluster, Json, Progress, for_each
from qgars_agent.fleet.errors import ClusterError, Denied
from qgars_agent.fleet.node_pools import LabelledPool, pool_of
from qgars_agent.kube.parse import parse_pod
from qgars_agent.kube.pod import Pod
from qgars_agent.kube.quantity import NANO, nanos

ProgressBar = Callable[[str], AbstractContextManager[Progress]]

# A kubelet's page is megabytes, and each query costs Prometheus a day of one node's series.
_KUBELETS_AT_ONCE = 16
_QUERIES_AT_ONCE = 4
# A kubelet whose housekeeping interval is a minute reads each cgroup every one to two minutes. A
# series that stands still for longer is of a cgroup that has gone.
_LONGEST_STALE_SECONDS = 125.0
_REREAD_SECONDS = 10.0
_NO_HOST = {"eks.amazonaws.com/compute-type": "fargate", "type": "virtual-kubelet"}


@dataclass
class _Node:
    name: str
    pool: Pool
    cpus: float
    aliases: tuple[str, ...]
    """Its name, and its addresses."""
    pods: dict[str, Pod] = field(default_factory=dict)


class Assessor:
    def __init__(self, cluster: Cluster, settings: Settings, progress_bar: ProgressBar) -> None:
        self._cluster = cluster
        self._settings = settings
        self._progress_bar = progress_bar
        self._nodes: dict[str, _Node] = {}
        self._chosen: list[_Node] = []
        self.pools: list[Pool] = []
        self.has_agents = False
        self.unreadable_pods = 0

    def choose_nodes(self, selector: str | None, pool_labels: tuple[str, ...], most: int) -> None:
        """Finds the pools, and picks up to `most` nodes of each to measure."""
        pools: dict[LabelledPool, Pool] = {}
        candidates: defaultdict[Pool, list[_Node]] = defaultdict(list)
        for item in self._cluster.items("nodes", labels=selector):
            name, labels = item["metadata"]["name"], item["metadata"].get("labels") or {}
            node_pool = pool_of(labels, pool_labels)
            pool = pools.setdefault(node_pool, Pool(node_pool))
            pool.nodes.append(name)
            if obstacle := _obstacle(labels):
                pool.unsupported[name] = obstacle
            else:
                self._nodes[name] = _Node(name, pool, _cpus(item), _aliases(item))
                candidates[pool].append(self._nodes[name])
        if not pools:
            which = f" that matches {selector}" if selector else ""
            raise ClusterError(f"{self._cluster.context} has no node{which}")
        self.pools = sorted(pools.values(), key=lambda pool: pool.node_pool.name)
        for nodes in candidates.values():
            # Names follow zones and age, so the first by name would be no fair pick.
            self._chosen += sorted(nodes, key=lambda node: zlib.crc32(node.name.encode()))[:most]

    def measure_by_kubelets(self, seconds: float) -> None:
        # The pods are listed last, to have those that start meanwhile. A refusal should come now.
        next(self._cluster.items("pods"), None)
        with self._progress_bar("Reading kubelets") as progress:
            readings = for_each(self._chosen, self._read, progress, _KUBELETS_AT_ONCE)
        first = {node.name: each for node, each in zip(self._chosen, readings, strict=True)}
        usages = self._read_until_fresh(first, seconds)
        self._list_pods()
        self._judge([usages[node.name] for node in self._chosen])

    def _read_until_fresh(
        self, first: Mapping[str, Reading | ClusterError], seconds: float
    ) -> dict[str, Usage | ClusterError]:
        """After `seconds`, and then again wherever a kubelet has no new figures of some pod yet."""
        done: dict[str, Usage | ClusterError] = {
            name: reading for name, reading in first.items() if isinstance(reading, ClusterError)
        }

        def read_again(node: _Node) -> Usage | None:
            before, after = first[node.name], self._read(node)
            assert isinstance(before, Reading)
            if waited < _LONGEST_STALE_SECONDS and is_stale(before, after):
                return None
            return usage_between(before, after)

        waited = 0.0
        while pending := [node for node in self._chosen if node.name not in done]:
            pause = _REREAD_SECONDS if waited else seconds
            self._wait("Waiting for slow kubelets" if waited else "Measuring", pause)
            waited += pause
            with self._progress_bar("Reading kubelets again") as progress:
                usages = for_each(pending, read_again, progress, _KUBELETS_AT_ONCE)
            done |= {n.name: u for n, u in zip(pending, usages, strict=True) if u is not None}
        return done

    def measure_by_prometheus(self, prometheus: Prometheus) -> None:
        def query(node: _Node) -> Usage:
            usage = prometheus.usage(node.aliases)
            for name, job in prometheus.jobs(node.name).items():
                if name not in node.pods and (pod := self._pod_of_job(name, job)):
                    node.pods[name] = pod
            return usage

        prometheus.find_nodes()
        self._list_pods()
        with self._progress_bar("Asking Prometheus") as progress:
            usages = for_each(self._chosen, query, progress, _QUERIES_AT_ONCE)
        self._judge(usages)

    def _read(self, node: _Node) -> Reading:
        try:
            page = self._cluster.node_page(node.name, "/metrics/cadvisor")
        except Denied as denied:
            raise Denied(f"{denied}. With --prometheus URL no kubelet is asked.") from None
        return read_page(page, time.monotonic())

    def _wait(self, title: str, seconds: float) -> None:
        with self._progress_bar(f"{title}, in seconds") as progress:
            whole, rest = divmod(seconds, 1)
            time.sleep(rest)
            for done in range(int(whole)):
                progress(done, int(whole))
                time.sleep(1)

    def _list_pods(self) -> None:
        chosen = {node.name for node in self._chosen}
        for item in self._cluster.items("pods"):
            if (node := self._nodes.get((item.get("spec") or {}).get("nodeName", ""))) is None:
                continue
            parsed = parse_pod(item, self._settings, from_kubelet=False)
            if parsed.pod is None:
                self.unreadable_pods += 1
                continue
            labels = item["metadata"].get("labels") or {}
            self.has_agents |= labels.get("app.kubernetes.io/name") == "qgars"
            node.pool.add_pod(parsed.pod)
            if node.name in chosen:
                node.pods[parsed.label] = parsed.pod

    def _pod_of_job(self, name: str, job: str) -> Pod | None:
        """Stands for a pod that has gone, of which only the owner is known."""
        namespace, _, name = name.partition("/")
        owner = {"apiVersion": "batch/v1", "kind": "Job", "name": job, "controller": True}
        metadata = {"namespace": namespace, "name": name, "uid": "gone", "ownerReferences": [owner]}
        spec = {"containers": [], "restartPolicy": "Never"}
        return parse_pod({"metadata": metadata, "spec": spec}, self._settings).pod

    def _judge(self, usages: list[Usage | ClusterError]) -> None:
        with self._progress_bar("Judging nodes") as progress:
            for done, (node, usage) in enumerate(zip(self._chosen, usages, strict=True)):
                progress(done, len(usages))
                _add_to_pool(node, usage)


def _add_to_pool(node: _Node, usage: Usage | ClusterError) -> None:
    if isinstance(usage, ClusterError):
        node.pool.unanswered[node.name] = str(usage)
    elif not node.cpus:
        node.pool.unanswered[node.name] = "its Node does not say how many CPUs it has"
    elif node.pods.keys().isdisjoint(usage.pods):
        node.pool.unanswered[node.name] = "its figures are of none of the pods that it has"
    else:
        samples = samples_of(usage, node.pods, node.cpus)
        node.pool.add_node(node.name, samples, has_pressure=usage.wait is not None)


def _obstacle(labels: Mapping[str, str]) -> str | None:
    if (system := labels.get("kubernetes.io/os", "linux")) != "linux":
        return f"it runs {system}"
    return "it has no host to mount" if _NO_HOST.items() & labels.items() else None


def _cpus(node: Json) -> float:
    try:
        return nanos(node["status"]["capacity"]["cpu"]) / NANO
    except (LookupError, TypeError, ValueError):
        return 0.0


def _aliases(node: Json) -> tuple[str, ...]:
    addresses = (node.get("status") or {}).get("addresses") or ()
    return node["metadata"]["name"], *(each.get("address", "") for each in addresses)
