"""What the agent needs of a node, checked without changing a value or disturbing an agent."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from qgars_agent.agent.doctor import cluster, kernel, limits, process, tree
from qgars_agent.agent.doctor.finding import Finding, Verdict
from qgars_agent.config.in_force import InForce
from qgars_agent.config.model import Settings

__all__ = ["Finding", "Verdict", "examine"]

_NO_CGROUPS = Finding(Verdict.SKIP, "no pod cgroups with processes")


def examine(given: Settings) -> Iterator[tuple[str, Finding]]:
    yield "cgroup version", (version := tree.cgroup_version(given.cgroup_root))
    pause_switch, reads_weights, labels = cluster.node_watch(given)
    in_force = InForce.on_node(given, labels)
    settings = in_force.settings
    if given.pools:
        yield "pool", cluster.pool(in_force)
    source, listed = cluster.pod_source(settings)
    yield "pod source", source
    pods = listed.pods if listed else ()
    layout, cgroups = Finding(Verdict.SKIP, "needs cgroup v2"), dict[str, Path]()
    if version.verdict is Verdict.OK:
        layout, cgroups = tree.pod_layout(settings.cgroup_root, pods)
    yield "layout", layout
    for name, check in (
        ("write access", kernel.write_access),
        ("scheduler", kernel.scheduler),
        ("pressure files", kernel.pressure),
        ("cpu idle", partial(kernel.cpu_idle, kubelet_reads_weights=reads_weights)),
        ("cpu burst", kernel.cpu_burst),
        ("memory protection", kernel.memory_protection),
    ):
        yield name, check(settings, list(cgroups.values())) if cgroups else _NO_CGROUPS
    yield "idle search", kernel.idle_search(settings)
    if listed is None:
        yield "cpu limits", Finding(Verdict.SKIP, "needs the pod list")
    else:
        yield "cpu limits", limits.cpu_limits(settings, pods, cgroups) if cgroups else _NO_CGROUPS
    yield "rules", cluster.rules(settings, listed)
    yield "state folder", process.state_folder(settings)
    yield "sidecar", process.sidecar(settings)
    yield "pause switch", pause_switch
    agent, rows = process.running_agent(settings)
    yield "running agent", agent
    yield "left behind", process.left_behind(settings)
    yield "pods in the way", process.pods_in_the_way(rows)
