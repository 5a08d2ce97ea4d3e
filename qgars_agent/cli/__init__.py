"""The `qgars` command."""

import click

from qgars_agent.cli.lazy import LazyGroup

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
    },
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="qgars-agent")
def main() -> None:
    """Cut tail latency on a contended Kubernetes node by reweighting its pods."""
