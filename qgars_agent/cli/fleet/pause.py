"""`qgars fleet pause`."""

from typing import TYPE_CHECKING

import click

from qgars_agent.cli.fleet.options import namespace_option, output_option, with_cluster
from qgars_agent.cli.fleet.output import said_afterwards, say
from qgars_agent.cli.fleet.pause_outcome import conclude, wait_options
from qgars_agent.cli.fleet.wording import counted, some

if TYPE_CHECKING:
    from qgars_agent.fleet.cluster import Cluster


@click.command("pause")
@click.option("--reason", metavar="TEXT", help="Shown by `status` while the pause lasts.")
@wait_options("Wait until each agent has read the kubelet's values back from the cgroups.")
@namespace_option()
@output_option()
@with_cluster()
def command(
    cluster: "Cluster",
    reason: str | None,
    wait: bool,
    timeout: float,
    namespace: str | None,
    output: str | None,
) -> None:
    """Put every node back on the kubelet's values, until `resume`.

    New nodes obey the pause, and an upgrade does not undo it. With --wait it exits with 1 if some
    agent has not confirmed, and names its node. The pause stands either way.
    """
    from qgars_agent.fleet import pause
    from qgars_agent.fleet.agents import find_fleet, find_releases

    as_json = output == "json"
    # The switch comes first: listing a large fleet takes seconds, and may fail.
    releases = find_releases(cluster, namespace)
    with said_afterwards(err=as_json) as lines:
        for release in releases:
            verb = "is now" if pause.begin_pause(cluster, release, reason) else "was already"
            lines.append(f"{release} on {cluster.context} {verb} paused.")
        annotated = pause.pause_old_agents(cluster, find_fleet(cluster, namespace).agents)
    if annotated:
        say(
            f"Agents of 0.2.0 do not watch for that, so {counted(len(annotated), 'node')} got the "
            f"annotation qgars/paused=fleet: {some(annotated)}. "
            "Until the release is upgraded, a node that joins is NOT paused.",
            "yellow",
            err=as_json,
        )
    outcome = {"paused": True, "releases": list(map(str, releases)), "annotated_nodes": annotated}
    awaited = pause.not_yet_paused if wait else None
    conclude(cluster, namespace, outcome, awaited, "the kubelet's values", timeout, as_json)
