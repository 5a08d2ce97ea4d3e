"""`qgars bench`."""

import click

from qgars_agent.cli.lazy import LazyGroup


@click.group(
    "bench",
    cls=LazyGroup,
    modules={
        name: f"qgars_agent.cli.lab.bench_{name}"
        for name in ["node", "overhead", "probe", "solver"]
    },
)
def command() -> None:
    """Measure Q-GARS against its alternatives."""
