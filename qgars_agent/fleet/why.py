"""Asking the agents' histories about one pod or workload."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from pydantic import TypeAdapter

from qgars_agent.fleet.agents import Agent, Fleet, ask_agents
from qgars_agent.fleet.cluster import Cluster, Json, Progress
from qgars_agent.fleet.errors import ClusterError, NotFound
from qgars_agent.history.answer import VERSION, Answer
from qgars_agent.history.query import POD, Query
from qgars_agent.kube.owner import controller_of

_ANSWER = TypeAdapter(Answer)


@dataclass(frozen=True)
class Findings:
    query: Query
    nodes: dict[str, Answer]
    """Those that have a record of it, worst first."""
    unanswered: dict[str, str]
    """For each node that could not be asked, why not."""
    asked: int
    recorded_since: float | None
    """When the longest of their histories begins."""

    def document(self) -> Json:
        nodes = [{"node": node, **answer.document()} for node, answer in self.nodes.items()]
        unanswered = [{"node": node, "error": error} for node, error in self.unanswered.items()]
        return {**self.query._asdict(), "nodes": nodes, "unanswered": unanswered}


def investigate(cluster: Cluster, fleet: Fleet, query: Query, progress: Progress) -> Findings:
    agents = _agents_to_ask(cluster, fleet, query)
    found, unanswered = {}, {}
    starts: list[float] = []
    for reply in ask_agents(cluster, agents, "/history", _read, progress, query._asdict()):
        node, answer = reply.agent.node.name, reply.value
        if answer is None:
            # An agent whose pod has just gone is a 404 too.
            old = isinstance(reply.error, NotFound) and not reply.agent.fleet_pause
            unanswered[node] = "its agent is too old to keep a history" if old else str(reply.error)
            continue
        starts += filter(None, [answer.recorded_since])
        if answer.pods:
            found[node] = answer
    nodes = dict(sorted(found.items(), key=lambda each: _trouble(each[1]), reverse=True))
    return Findings(query, nodes, unanswered, len(agents), min(starts, default=None))


def _agents_to_ask(cluster: Cluster, fleet: Fleet, query: Query) -> Sequence[Agent]:
    node = _only_node(cluster, query) if query.kind == POD else None
    agents = [agent for agent in fleet.agents if node in (None, agent.node.name)]
    if node in fleet.nodes and not agents:
        raise ClusterError(f"{query.name} runs on {node}, where Q-GARS is not installed")
    return agents or fleet.agents


def _only_node(cluster: Cluster, query: Query) -> str | None:
    """The pod's node, unless a pod of the same name may have run elsewhere in that time."""
    try:
        pod = cluster.get("pods", query.name, query.namespace)
        created = datetime.fromisoformat(pod["metadata"]["creationTimestamp"]).timestamp()
    except (ClusterError, LookupError, ValueError):
        return None  # It has gone, or may not be read. The agents can tell all the same.
    owner = controller_of(pod["metadata"])
    has_random_name = "generateName" in pod["metadata"] and owner and owner.kind != "StatefulSet"
    node: str | None = pod["spec"].get("nodeName")
    return node if has_random_name or created <= query.since else None


def _read(document: Json) -> Answer:
    if document["version"] != VERSION:
        raise ValueError
    return _ANSWER.validate_python(document)


def _trouble(answer: Answer) -> tuple[float, float]:
    totals = answer.totals
    return totals.lowered, totals.waited + totals.throttled
