"""The `qgars` command."""

import click

from qgars_agent.cli.lazy import CONTEXT_SETTINGS, LazyGroup

_COMMANDS = {
    "node": ["agent", "config", "doctor", "restore", "solver", "top"],
    "lab": ["bench", "chains", "demo", "rank", "simulate"],
}


@click.group(
    cls=LazyGroup,
    modules={
        name: f"qgars_agent.cli.{folder}.{name}"
        for folder, names in _COMMANDS.items()
        for name in names
    }
    | {"fleet": "qgars_agent.cli.fleet"},
    context_settings=CONTEXT_SETTINGS,
)
@click.version_option(package_name="qgars-agent")
def main() -> None:
    """Cut tail latency on a contended Kubernetes node by reweighting its pods."""
