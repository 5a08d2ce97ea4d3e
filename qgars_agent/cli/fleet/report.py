"""`qgars fleet report`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from qgars_agent.cli.fleet.options import (
    namespace_option,
    output_option,
    selector_option,
    with_cluster,
)
from qgars_agent.cli.fleet.output import progress_bar, say, say_json, table

if TYPE_CHECKING:
    from qgars_agent.fleet.cluster import Cluster, Json

_MOST_LOSSES = 5


@click.command("report")
@click.option(
    "--html",
    type=click.Path(dir_okay=False, writable=True, readable=False, path_type=Path),
    help="Also write the report to this file, as one page with plots.",
)
@click.option(
    "--pool-label", metavar="KEY", help="The node label to group by, in place of the pools."
)
@namespace_option()
@selector_option
@output_option("wide")
@with_cluster()
def command(
    cluster: "Cluster",
    html: Path | None,
    pool_label: str | None,
    namespace: str | None,
    selector: str | None,
    output: str | None,
) -> None:
    """Give the trial's verdict for the fleet and each pool, and what batch work paid.

    Exits with 1 if no node runs a trial, or if an agent does not answer.
    """
    from qgars_agent.cli.fleet.report_page import page
    from qgars_agent.cli.fleet.report_words import left_out
    from qgars_agent.fleet.agents import ask_agents, find_fleet
    from qgars_agent.fleet.errors import ClusterError
    from qgars_agent.fleet.node_pools import POOL_LABELS
    from qgars_agent.fleet.report.node_trial import read_trial
    from qgars_agent.fleet.report.pooling import report_document

    fleet = find_fleet(cluster, namespace, selector)
    with progress_bar("Asking agents") as progress:
        answers = ask_agents(cluster, fleet.agents, "/status", read_trial, progress)
    labels = (pool_label,) if pool_label else POOL_LABELS
    report = {"context": cluster.context, "selector": selector, "time": time.time()}
    report |= report_document(answers, labels, own_pools=not pool_label)
    if not report["pools"]:
        # An agent that is silent may well be in the middle of one.
        advice = ["Set the chart's mode to trial."] if report["no_trial"] else []
        raise ClusterError(" ".join(["no agent reports a trial.", *left_out(report), *advice]))

    # The file comes first, since a closed pipe ends the command.
    if html:
        html.write_bytes(page(report))
    if output == "json":
        say_json(report)
    else:
        _show(report, wide=output == "wide")
    if html:
        say(f"Wrote {html}", err=True)
    if report["unanswered"]:
        raise SystemExit(1)


def _show(report: "Json", *, wide: bool) -> None:
    from qgars_agent.cli.fleet import report_words as words

    say(words.headline(report["fleet"]), words.COLOURS.get(report["fleet"]["verdict"]))
    say(words.price(report["fleet"]))
    losses = words.loss_rows(report)
    tables = [words.group_rows(report), losses if wide else losses[: 1 + _MOST_LOSSES]]
    if wide:
        tables.append(words.node_rows(report))
    for headings, *rows in tables:
        if rows:
            say()
            for line in table([heading.upper() for heading in headings], rows):
                say(line)
    if (more := len(losses) - 1 - _MOST_LOSSES) > 0 and not wide:
        say(f"and {more} more, which -o wide shows")
    say()
    for line in (*words.warnings(report), *words.left_out(report), words.CAVEAT):
        say(line)
    say(words.advice(report))
