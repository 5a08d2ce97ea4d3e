"""Finding the releases and their agents, and asking the agents through the API server's proxy."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from qgars_agent.fleet.cluster import Cluster, Json, Progress, decode, for_each
from qgars_agent.fleet.errors import ClusterError, Denied, NotFound
from qgars_agent.fleet.nodes import Node, list_nodes

LABEL = "app.kubernetes.io/name=qgars"

_PORT = 9477

_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Release:
    """One DaemonSet of agents. A cluster may have several, each on nodes of its own."""

    namespace: str
    name: str
    selector: str
    pod_spec: Json

    def __str__(self) -> str:
        return f"{self.namespace}/{self.name}"

    @property
    def fleet_pause(self) -> str:
        """Where its agents look for a pause or, if they are of 0.2.0, will after an upgrade."""
        return _fleet_pause(self.pod_spec) or f"{self}-pause"


@dataclass(frozen=True)
class Agent:
    """A node's agent, or the lack of one on a node that its release should cover."""

    node: Node
    release: Release
    pod: str | None = None
    absence: str | None = "no agent's pod"
    """Why there is nobody to ask, or None if the agent's container runs."""
    fleet_pause: str | None = None
    """The ConfigMap that it watches. An agent of 0.2.0 has none."""


@dataclass(frozen=True)
class Fleet:
    releases: tuple[Release, ...]
    agents: tuple[Agent, ...]
    """In the order of their nodes' names."""
    nodes: dict[str, Node]
    """All that the selector matches, also those that no release covers."""


@dataclass(frozen=True)
class Answer(Generic[_T]):
    """Has either a `value` or an `error`. A page that the agent's version lacks is `NotFound`."""

    agent: Agent
    value: _T | None = None
    error: ClusterError | None = None


def find_releases(cluster: Cluster, namespace: str | None = None) -> tuple[Release, ...]:
    """Raises `NotFound` if there is none."""
    try:
        items = list(cluster.items("daemonsets", namespace, labels=LABEL))
    except Denied as denied:
        if namespace:
            raise
        # Somebody whose rights end at one namespace most likely works in it.
        try:
            return find_releases(cluster, cluster.namespace)
        except ClusterError:
            raise Denied(f"{denied}. Or name the release's namespace.") from None
    if not items:
        place = f"the namespace {namespace} of " if namespace else ""
        raise NotFound(
            f"Q-GARS is not installed in {place}{cluster.context}: no DaemonSet has {LABEL}"
        )
    return tuple(map(_release, items))


def find_fleet(
    cluster: Cluster, namespace: str | None = None, selector: str | None = None
) -> Fleet:
    """`namespace` is the release's, and `selector` chooses nodes by their labels."""
    releases = find_releases(cluster, namespace)
    nodes = list_nodes(cluster, selector)
    if selector and not nodes:
        raise ClusterError(f"no node of {cluster.context} matches {selector}")
    agents = [agent for release in releases for agent in _agents(cluster, release, nodes)]
    return Fleet(releases, tuple(sorted(agents, key=lambda agent: agent.node.name)), nodes)


def ask_agent(cluster: Cluster, agent: Agent, page: str, query: Json | None = None) -> Json:
    """One of an agent's JSON pages, such as "/status"."""
    if agent.absence or not agent.pod:
        raise ClusterError(str(agent.absence))
    return decode(cluster.pod_page(agent.release.namespace, agent.pod, _PORT, page, query))


def ask_agents(
    cluster: Cluster,
    agents: Sequence[Agent],
    page: str,
    keep: Callable[[Json], _T],
    progress: Progress | None = None,
    query: Json | None = None,
) -> list[Answer[_T]]:
    """An answer for each agent, in their order. `keep` cuts a page down to what is needed.

    It may take the page's shape for granted: a page of another shape is that agent's error.
    """

    def ask(agent: Agent) -> _T:
        document = ask_agent(cluster, agent, page, query)
        try:
            return keep(document)
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
            raise ClusterError(f"its {page} is not what this version of qgars expects") from None

    return [
        Answer(agent, error=result) if isinstance(result, ClusterError) else Answer(agent, result)
        for agent, result in zip(agents, for_each(agents, ask, progress), strict=True)
    ]


def _release(daemonset: Json) -> Release:
    metadata, spec = daemonset["metadata"], daemonset["spec"]
    labels = spec["selector"].get("matchLabels") or {}
    selector = ",".join(f"{key}={value}" for key, value in labels.items()) or LABEL
    return Release(metadata["namespace"], metadata["name"], selector, spec["template"]["spec"])


def _agents(cluster: Cluster, release: Release, nodes: dict[str, Node]) -> Iterator[Agent]:
    found: dict[str, Agent] = {}
    for pod in cluster.items("pods", release.namespace, labels=release.selector):
        node = nodes.get(_node_name(pod["spec"]))
        # A failed pod may lie beside its successor.
        if node and (node.name not in found or found[node.name].absence):
            name, watched = pod["metadata"]["name"], _fleet_pause(pod["spec"])
            found[node.name] = Agent(node, release, name, _absence(pod), watched)
    yield from found.values()
    for node in nodes.values():
        if node.name not in found and node.suits(release.pod_spec):
            yield Agent(node, release)


def _node_name(spec: Json) -> str:
    """Until a DaemonSet's pod is scheduled, only its affinity names its node."""
    if name := spec.get("nodeName"):
        return str(name)
    try:
        required = spec["affinity"]["nodeAffinity"]
        (term, *_) = required["requiredDuringSchedulingIgnoredDuringExecution"]["nodeSelectorTerms"]
        return str(term["matchFields"][0]["values"][0])
    except (LookupError, ValueError):
        return ""


def _absence(pod: Json) -> str | None:
    status = pod.get("status") or {}
    containers = status.get("containerStatuses") or ()
    state: Json = next((each["state"] for each in containers if each["name"] == "agent"), {})
    if "running" in state:
        return None
    causes = [*state.values(), status, *(status.get("conditions") or ())]
    reason = next((each["reason"] for each in causes if each.get("reason")), None)
    return f"its agent does not run: {reason or status.get('phase') or 'Pending'}"


def _fleet_pause(pod_spec: Json) -> str | None:
    variables = (each for container in pod_spec["containers"] for each in container.get("env", ()))
    return next((v.get("value") for v in variables if v["name"] == "QGARS_FLEET_PAUSE"), None)
