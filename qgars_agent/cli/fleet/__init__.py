"""`qgars fleet`, which is also `kubectl qgars`.

The commands' modules import the rest only when they run, so that `--help` is quick.
"""

import click

from qgars_agent.cli.fleet.kubectl_group import KubectlGroup
from qgars_agent.cli.lazy import CONTEXT_SETTINGS

_COMMANDS = (
    "assess",
    "pause",
    "report",
    "resume",
    "status",
    "why",
)


@click.group(
    "fleet",
    cls=KubectlGroup,
    modules={name: f"{__name__}.{name}" for name in _COMMANDS},
    context_settings=CONTEXT_SETTINGS,
)
@click.version_option(package_name="qgars-agent")
def command() -> None:
    """See, explain and stop Q-GARS on a whole cluster, through your kubeconfig."""


def kubectl_plugin() -> None:
    command(prog_name="kubectl qgars")
