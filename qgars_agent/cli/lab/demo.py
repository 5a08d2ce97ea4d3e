"""`qgars demo`."""

from pathlib import Path

import click

from qgars_agent.cli.lab.options import cgroup_mount_option, lab_errors


@click.command("demo")
@click.option(
    "--seconds",
    type=click.IntRange(2, 600),
    default=25,
    show_default=True,
    help="Measured time of each of the four runs.",
)
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True)
@cgroup_mount_option
def command(seconds: int, seed: int, cgroup_root: Path) -> None:
    """Compare tail latency with and without Q-GARS. Needs no cluster."""
    from rich.console import Console

    from qgars_agent.lab.demo import run_demo
    from qgars_agent.lab.node.bed import find_host

    with lab_errors():
        run_demo(find_host(cgroup_root), seed, seconds, Console(highlight=False))
