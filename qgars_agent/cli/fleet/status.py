"""`qgars fleet status`."""

from typing import TYPE_CHECKING

import click

from qgars_agent.cli.fleet.options import (
    namespace_option,
    output_option,
    selector_option,
    with_cluster,
)
from qgars_agent.cli.fleet.output import progress_bar, say, say_json

if TYPE_CHECKING:
    from qgars_agent.fleet.cluster import Cluster


@click.command("status")
@namespace_option()
@selector_option
@output_option("wide")
@with_cluster()
def command(
    cluster: "Cluster", namespace: str | None, selector: str | None, output: str | None
) -> None:
    """Show every agent's state, worst first, and who is lowered now.

    `-o wide` leaves no node or pod out. Exits with 1 if anything is marked FAIL.
    """
    from qgars_agent.cli.fleet.status_view import document, screen
    from qgars_agent.fleet.status.findings import Severity, findings
    from qgars_agent.fleet.status.survey import survey

    with progress_bar("Asking the agents") as progress:
        surveyed = survey(cluster, namespace, selector, progress)
    found = findings(surveyed)
    if output == "json":
        say_json(document(surveyed, found))
    else:
        for line in screen(surveyed, found, wide=output == "wide"):
            say(*line)
    if any(finding.severity is Severity.FAIL for finding in found):
        raise SystemExit(1)
