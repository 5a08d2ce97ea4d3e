"""Pausing and resuming every agent, and waiting for each to confirm it."""

import time
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime
from http import HTTPStatus
from typing import NamedTuple

from qgars_agent.fleet.agent_status import AgentStatus
from qgars_agent.fleet.agents import Agent, Release, ask_agents, find_fleet
from qgars_agent.fleet.cluster import Cluster, Json, Progress, for_each
from qgars_agent.fleet.errors import ClusterError, Denied, NotFound
from qgars_agent.fleet.nodes import Node
from qgars_agent.kube.pause_switch import ANNOTATION, FOR_THE_FLEET, config_map_pauses, pauses

_VERSION = "1"
_POLL_SECONDS = 2.0

Objection = Callable[[Agent, AgentStatus], str | None]
"""Why an agent's answer is not yet the confirmation that is awaited."""


class Pause(NamedTuple):
    since: str | None
    reason: str | None


class Confirmations(NamedTuple):
    confirmed: list[str]
    unconfirmed: dict[str, str]
    """The cause, by the node's name."""


def read_pause(cluster: Cluster, release: Release) -> Pause | None:
    namespace, _, name = release.fleet_pause.partition("/")
    try:
        config_map = cluster.get("configmaps", name, namespace)
    except NotFound:
        return None
    data = config_map.get("data") or {}
    return Pause(data.get("since"), data.get("reason")) if config_map_pauses(config_map) else None


def begin_pause(cluster: Cluster, release: Release, reason: str | None) -> bool:
    """Returns False if the release was paused already. A new reason then replaces the old one."""
    namespace, _, name = release.fleet_pause.partition("/")
    since = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    data = {"version": _VERSION, "paused": "true", "since": since, "reason": reason or ""}
    # It has none of the release's labels: Argo CD would take it for the release's, and prune it.
    metadata = {"namespace": namespace, "name": name}
    try:
        item = {"apiVersion": "v1", "kind": "ConfigMap", "metadata": metadata, "data": data}
        cluster.create("configmaps", item)
        return True
    except ClusterError as error:
        if error.status != HTTPStatus.CONFLICT:
            raise
    is_new = read_pause(cluster, release) is None
    if is_new or reason:
        change = data if is_new else {"reason": reason}
        cluster.patch("configmaps", name, {"data": change}, namespace)
    return is_new


def end_pause(cluster: Cluster, release: Release) -> bool:
    """Returns False if the release was not paused."""
    namespace, _, name = release.fleet_pause.partition("/")
    try:
        cluster.delete("configmaps", name, namespace)
    except NotFound:
        return False
    return True


def pause_old_agents(cluster: Cluster, agents: Iterable[Agent]) -> list[str]:
    """Agents of 0.2.0 watch only their Node, so that is annotated. Returns the nodes' names."""
    names = sorted(
        {
            agent.node.name
            for agent in agents
            if agent.pod and not agent.fleet_pause and not pauses(agent.node.paused)
        }
    )
    change = {"metadata": {"annotations": {ANNOTATION: FOR_THE_FLEET}}}
    _patch_nodes(cluster, names, change, "agents of 0.2.0 are NOT paused")
    return names


def resume_old_agents(cluster: Cluster, nodes: Iterable[Node]) -> list[str]:
    """Removes the annotations that `pause_old_agents` set, and no other."""
    names = sorted({node.name for node in nodes if node.paused == FOR_THE_FLEET})
    path = f"/metadata/annotations/{ANNOTATION.replace('/', '~1')}"
    # The test keeps a pause that somebody has given the node since it was listed.
    change = [{"op": "test", "path": path, "value": FOR_THE_FLEET}, {"op": "remove", "path": path}]
    _patch_nodes(cluster, names, change, f"nodes with {ANNOTATION}={FOR_THE_FLEET} stay paused")
    return names


def _patch_nodes(
    cluster: Cluster, names: Sequence[str], change: Json | list[Json], consequence: str
) -> None:
    try:
        results = for_each(names, lambda name: cluster.patch("nodes", name, change))
    except Denied as denied:
        raise Denied(f"{consequence}: {denied}") from None
    failed = {
        name: result
        for name, result in zip(names, results, strict=True)
        if result and not isinstance(result, NotFound)
    }
    if failed:
        cause = next(iter(failed.values()))
        raise ClusterError(f"{consequence} on {', '.join(failed)}: {cause}. Try again.")


def not_yet_paused(agent: Agent, status: AgentStatus) -> str | None:
    if status.unrestored:
        return f"it could not undo {status.unrestored} of its values: {status.problem}"
    if status.paused_by is None:
        # An agent of 0.2.0 reports `paused` only once all that it had changed is restored.
        return None if status.state == "paused" else f"its agent of 0.2.0 is {status.state}"
    if "fleet" not in status.paused_by:
        return _has_not_seen("pause", status)
    if status.differs_from_kubelet is None:
        return f"it has not read the cgroups back: {status.problem or 'not yet'}"
    if status.differs_from_kubelet:
        first, *more = status.differs_from_kubelet
        return f"the kubelet's value is not in {first}" + (f" and {len(more)} more" if more else "")
    return None


def not_yet_resumed(agent: Agent, status: AgentStatus) -> str | None:
    if status.paused_by is None:
        waiting = status.state == "paused" and not pauses(agent.node.paused)
    else:
        waiting = "fleet" in status.paused_by
    return _has_not_seen("resume", status) if waiting else None


def _has_not_seen(what: str, status: AgentStatus) -> str:
    cause = f": {status.pause_problem}" if status.pause_problem else ""
    return f"it has not seen the {what}{cause}"


def await_agents(
    cluster: Cluster,
    namespace: str | None,
    objection: Objection,
    seconds: float,
    progress: Progress,
) -> Confirmations:
    """Asks until all have confirmed, or `seconds` are over. A round that has begun is finished."""
    deadline = time.monotonic() + seconds
    confirmed: set[tuple[str, str | None]] = set()
    while True:
        # Listed anew each time, since nodes come and go, and pods are replaced.
        agents = find_fleet(cluster, namespace).agents
        waiting = [agent for agent in agents if (agent.node.name, agent.pod) not in confirmed]
        progress(len(agents) - len(waiting), len(agents))
        unconfirmed = {}
        for answer in ask_agents(cluster, waiting, "/status", AgentStatus.of):
            agent = answer.agent
            if cause := objection(agent, answer.value) if answer.value else str(answer.error):
                unconfirmed[agent.node.name] = cause
            else:
                confirmed.add((agent.node.name, agent.pod))
        progress(len(agents) - len(unconfirmed), len(agents))
        if not unconfirmed or (left := deadline - time.monotonic()) <= 0:
            names = {agent.node.name for agent in agents} - unconfirmed.keys()
            return Confirmations(sorted(names), unconfirmed)
        time.sleep(min(_POLL_SECONDS, left))
