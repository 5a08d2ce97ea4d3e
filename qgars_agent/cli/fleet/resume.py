"""`qgars fleet resume`."""

from typing import TYPE_CHECKING

import click

from qgars_agent.cli.fleet.options import namespace_option, output_option, with_cluster
from qgars_agent.cli.fleet.output import said_afterwards, say
from qgars_agent.cli.fleet.pause_outcome import conclude, wait_options
from qgars_agent.cli.fleet.wording import counted, some

if TYPE_CHECKING:
    from qgars_agent.fleet.cluster import Cluster


@click.command("resume")
@wait_options("Wait until each agent has seen it.")
@namespace_option()
@output_option()
@with_cluster()
def command(
    cluster: "Cluster", wait: bool, timeout: float, namespace: str | None, output: str | None
) -> None:
    """End the fleet's pause. A node that was paused by itself stays so."""
    from qgars_agent.fleet import pause
    from qgars_agent.fleet.agents import find_fleet
    from qgars_agent.kube.pause_switch import FOR_THE_FLEET, pauses

    as_json = output == "json"
    fleet = find_fleet(cluster, namespace)
    # With -n, the other nodes' annotations may be those of another release's pause.
    nodes = [agent.node for agent in fleet.agents] if namespace else list(fleet.nodes.values())
    with said_afterwards(err=as_json) as lines:
        for release in fleet.releases:
            verb = "is resumed" if pause.end_pause(cluster, release) else "was not paused"
            lines.append(f"{release} on {cluster.context} {verb}.")
        annotated = pause.resume_old_agents(cluster, nodes)
    if annotated:
        say(f"Removed qgars/paused=fleet from {counted(len(annotated), 'node')}.", err=as_json)
    if own := sorted(n.name for n in nodes if pauses(n.paused) and n.paused != FOR_THE_FLEET):
        say(f"Still paused by their own annotation: {some(own)}.", "yellow", err=as_json)
    outcome = {
        "paused": False,
        "releases": list(map(str, fleet.releases)),
        "annotated_nodes": annotated,
        "still_paused": own,
    }
    awaited = pause.not_yet_resumed if wait else None
    conclude(cluster, namespace, outcome, awaited, "the resume", timeout, as_json)
