"""`qgars fleet why`."""

import time
from typing import TYPE_CHECKING

import click

from qgars_agent.cli.fleet.options import (
    Duration,
    namespace_option,
    output_option,
    release_namespace_option,
    selector_option,
    with_cluster,
)
from qgars_agent.cli.fleet.output import progress_bar, say, say_json
from qgars_agent.cli.fleet.why_arguments import moment, subject
from qgars_agent.cli.terminal import printable
from qgars_agent.history.query import KEPT_SECONDS, Query

if TYPE_CHECKING:
    from qgars_agent.fleet.cluster import Cluster

_DEFAULT_SECONDS = 3600.0
_AROUND_SECONDS = 300.0


@click.command("why")
@click.argument("words", metavar="POD | KIND/NAME", nargs=-1, required=True)
@click.option(
    "--since",
    type=Duration(),
    help="How far to look back, up to 24h. By default 1h, or 24h if that finds nothing.",
)
@click.option(
    "--at",
    type=moment,
    metavar="TIME",
    help="Look 5 minutes either side of this time: 14:05 on your clock, or 2026-03-01T14:05Z.",
)
@namespace_option("The pod's namespace. By default the context's.")
@release_namespace_option
@selector_option
@output_option()
@with_cluster(node_timeout="10s")
def command(
    cluster: "Cluster",
    words: tuple[str, ...],
    since: float | None,
    at: float | None,
    namespace: str | None,
    release_namespace: str | None,
    selector: str | None,
    output: str | None,
) -> None:
    """Say whether Q-GARS lowered a pod, and what the pod waited for.

    Takes a pod's name, or a workload such as deploy/web or job/import. Neither needs to exist any
    more: each agent remembers 24 hours.
    """
    from qgars_agent.cli.fleet import why_text
    from qgars_agent.fleet.agents import find_fleet
    from qgars_agent.fleet.why import investigate

    kind, name = subject(words)
    windows = _windows(since, at, time.time())
    fleet = find_fleet(cluster, release_namespace, selector)
    for window in windows:
        query = Query(namespace or cluster.namespace, kind, name, *window)
        with progress_bar("Asking the agents") as progress:
            findings = investigate(cluster, fleet, query, progress)
        if findings.nodes or len(findings.unanswered) == findings.asked:
            break
    if output:
        say_json(findings.document())
    elif findings.nodes:
        for line in why_text.report(findings):
            say(line)
    for line in why_text.warnings(findings):
        say(line, "yellow", err=True)
    if not findings.nodes:
        raise click.ClickException(printable(why_text.nothing_found(findings)))


def _windows(since: float | None, at: float | None, now: float) -> list[tuple[float, float]]:
    """The times to ask about, in turn."""
    if at is None:
        lengths = [min(since, KEPT_SECONDS)] if since else [_DEFAULT_SECONDS, KEPT_SECONDS]
        return [(now - seconds, now) for seconds in lengths]
    if since:
        raise click.UsageError("give either --since or --at")
    if not now - KEPT_SECONDS < at < now + _AROUND_SECONDS:
        raise click.BadParameter("the agents remember only the last 24 hours", param_hint="--at")
    return [(at - _AROUND_SECONDS, min(at + _AROUND_SECONDS, now))]
