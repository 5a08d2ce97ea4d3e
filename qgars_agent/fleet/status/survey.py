"""Everything that `qgars fleet status` asks the cluster."""

from contextlib import suppress
from dataclasses import dataclass

from qgars_agent.fleet.agent_status import AgentStatus
from qgars_agent.fleet.agents import LABEL, Answer, Fleet, Release, ask_agents, find_fleet
from qgars_agent.fleet.cluster import Cluster, Progress
from qgars_agent.fleet.errors import ClusterError, Denied
from qgars_agent.fleet.pause import Pause, read_pause


@dataclass(frozen=True)
class Survey:
    context: str
    fleet: Fleet
    answers: list[Answer[AgentStatus]]
    pauses: dict[Release, Pause]
    pause_denied: str | None
    """The permission that reading them lacks. The agents still say whether they are paused."""
    network_policy: str | None
    """The chart's own, if there is one and some agent did not answer."""


def survey(
    cluster: Cluster, namespace: str | None, selector: str | None, progress: Progress
) -> Survey:
    fleet = find_fleet(cluster, namespace, selector)
    pauses, denied = {}, None
    for release in fleet.releases:
        try:
            if pause := read_pause(cluster, release):
                pauses[release] = pause
        except Denied as error:
            denied = str(error)
    answers = ask_agents(cluster, fleet.agents, "/status", AgentStatus.of, progress)
    silent = {each.agent.release for each in answers if each.error and not each.agent.absence}
    policy = next(filter(None, (_network_policy(cluster, release) for release in silent)), None)
    return Survey(cluster.context, fleet, answers, pauses, denied, policy)


def state_of(answer: Answer[AgentStatus]) -> str:
    """The agent's own, or else `missing` or `no_answer`."""
    if answer.value:
        return answer.value.state
    return "missing" if answer.agent.absence else "no_answer"


def _network_policy(cluster: Cluster, release: Release) -> str | None:
    # It only sharpens a remedy, so it is not worth a permission of its own.
    with suppress(ClusterError):
        for policy in cluster.items("networkpolicies", release.namespace, labels=LABEL):
            return f"{release.namespace}/{policy['metadata']['name']}"
    return None
