"""`qgars fleet`, which is also `kubectl qgars`.

The commands' modules import the rest only when they run, so that `--help` is quick.
"""

import click

from qgars_agent.cli.lazy import CONTEXT_SETTINGS, LazyGroup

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
    cls=LazyGroup,
    modules={name: f"{__name__}.{name}" for name in _COMMANDS},
    context_settings=CONTEXT_SETTINGS,
)
@click.option("--kubeconfig", hidden=True)
@click.option("--context", hidden=True)
@click.option("-n", "--namespace", hidden=True)
@click.version_option(package_name="qgars-agent")
@click.pass_context
def command(invocation: click.Context, /, **options: str | None) -> None:
    """See, explain and stop Q-GARS on a whole cluster, through your kubeconfig."""
    # As with kubectl, these options may also come before the command's name.
    given = {name: value for name, value in options.items() if value is not None}
    invocation.default_map = dict.fromkeys(_COMMANDS, given)


def kubectl_plugin() -> None:
    command(prog_name="kubectl qgars")
