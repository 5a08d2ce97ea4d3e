"""`qgars chains`."""

import json
import math
import sys
from typing import BinaryIO

import click

from qgars_agent.cli.lab.chains_view import graph_lines, table_lines
from qgars_agent.cli.lab.trace_file import faults_named, print_notes
from qgars_agent.config.rules import MAX_SLA_WEIGHT, MIN_SLA_WEIGHT
from qgars_agent.traces.file import collector_paused, read_export
from qgars_agent.traces.report import report
from qgars_agent.traces.rules import helm_values
from qgars_agent.traces.weights import make_plan


def _weights(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, float]:
    weights: dict[str, float] = {}
    for pair in given:
        service, _equals, number = (part.strip() for part in pair.rpartition("="))
        if not service:
            raise click.BadParameter(f"{pair!r} is not SERVICE=W, such as checkout=4.")
        try:
            weight = float(number)
        except ValueError:
            weight = math.nan
        if not MIN_SLA_WEIGHT <= weight <= MAX_SLA_WEIGHT:
            raise click.BadParameter(
                f"{pair!r}: W must be a number from {MIN_SLA_WEIGHT:g} to {MAX_SLA_WEIGHT:g}."
            )
        if weights.setdefault(service, weight) != weight:
            raise click.BadParameter(f"{service!r} is given two weights.")
    return weights


@click.command("chains")
@click.argument("file", type=click.File("rb"))
@click.option(
    "--weight",
    "weights",
    multiple=True,
    required=True,
    metavar="SERVICE=W",
    callback=_weights,
    help=f"A service and its weight, from {MIN_SLA_WEIGHT:g} to {MAX_SLA_WEIGHT:g}. Repeatable.",
)
@click.option("--graph", is_flag=True, help="Also draw each chain's calls.")
@click.option("--json", "as_json", is_flag=True, help="Print the weights and the paths as JSON.")
@click.option("--helm-values", "as_values", is_flag=True, help="Print the chart's settings.rules.")
def command(
    file: BinaryIO, weights: dict[str, float], graph: bool, as_json: bool, as_values: bool
) -> None:
    """Weight the services that a service waits for, from traces.

    FILE (or - for standard input) is OTLP JSON, Jaeger's "Download JSON", Zipkin v2 JSON or CSV,
    gzipped or not.
    """
    if graph + as_json + as_values > 1:
        raise click.UsageError("Give only one of --graph, --json and --helm-values.")
    with faults_named(file), collector_paused():
        text = _plan_text(file, weights, graph, as_json, as_values)
    click.echo(text, nl=False)


def _plan_text(
    file: BinaryIO, weights: dict[str, float], graph: bool, as_json: bool, as_values: bool
) -> str:
    export = read_export(file)
    print_notes(export.notes)
    plan = make_plan(export.traces, weights)
    if as_json:
        return json.dumps(report(plan, export), indent=2) + "\n"
    if as_values:
        values, notes = helm_values(plan)
        print_notes(notes)
        return values
    text = "\n".join([*table_lines(plan), *(graph_lines(plan) if graph else []), ""])
    encoding = sys.stdout.encoding  # Not every terminal has every character.
    return text.encode(encoding, "replace").decode(encoding)
