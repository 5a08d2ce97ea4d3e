"""`qgars bench probe`."""

import json
from dataclasses import asdict
from pathlib import Path

import click

from qgars_agent.cli.lab.options import cgroup_mount_option, lab_errors, require_host


@click.command("probe")
@click.option(
    "--seconds",
    type=click.IntRange(2, 600),
    default=11,
    show_default=True,
    help="Measured time at each of the five steps.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the results as JSON.")
@cgroup_mount_option
def command(seconds: int, as_json: bool, cgroup_root: Path) -> None:
    """Time exec probes in pods that run xz, at each lowered weight, on a saturated node."""
    from qgars_agent.lab.node.probe import measure_probes
    from qgars_agent.lab.node.report import table

    with lab_errors():
        results = list(measure_probes(require_host(cgroup_root), seconds))
    results.sort(key=lambda result: (result.cpu_millis, result.probe))
    rows = (
        {
            "Request": f"{result.cpu_millis}m",
            "Probe": f"`{result.probe}`",
            "Step": result.step,
            "Weight": str(result.weight or ""),
            "Misses": f"{result.misses} of {result.probes}",
            "Median, ms": f"{result.median_ms:.0f}",
            "Longest, ms": "timed out" if result.misses else f"{result.longest_ms:.0f}",
        }
        for result in results
    )
    click.echo(json.dumps({"results": list(map(asdict, results))}) if as_json else table(rows))
