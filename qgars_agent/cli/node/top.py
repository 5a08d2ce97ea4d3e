"""`qgars top`."""

import json
import time
from contextlib import suppress
from typing import TYPE_CHECKING

import click

from qgars_agent.cli.node.top_summary import summary
from qgars_agent.cli.node.top_table import Json, table
from qgars_agent.cli.settings_options import with_settings
from qgars_agent.cli.terminal import printable
from qgars_agent.config.model import Settings

if TYPE_CHECKING:
    from rich.console import Console

_REFRESH_SECONDS = 1.0


@click.command("top")
@click.option("--once", is_flag=True, help="Print the whole table once. Implied in a pipe.")
@click.option("--json", "as_json", is_flag=True, help="Print the agent's status once, as JSON.")
@with_settings("metrics_address")
def command(settings: Settings, once: bool, as_json: bool) -> None:
    """Show what the agent is doing to each pod, and why."""
    from rich.console import Console

    status, console = _status(settings.metrics_address), Console()
    if as_json:
        click.echo(json.dumps(status, indent=2))
    elif once or not console.is_terminal or console.is_dumb_terminal:
        click.echo("\n".join([*summary(status), "", *table(status["pods"])]))
    else:
        with suppress(KeyboardInterrupt):
            _follow(settings.metrics_address, console)


def _follow(address: str, console: "Console") -> None:
    from rich.live import Live
    from rich.text import Text

    with Live(console=console, screen=True, auto_refresh=False) as live:
        while True:
            try:
                status = _status(address)
            except click.ClickException as error:
                screen = Text(f"{error.message}\nTrying again; Ctrl-C quits.")
            else:
                head = Text("\n".join(summary(status))).wrap(console, console.width)
                heading, *rows = table(status["pods"], console.width)
                room = max(1, console.height - len(head) - 2)
                if len(rows) > room:
                    rows[room - 1 :] = ["… --once shows every pod"]
                lines = [*head, Text(), Text(heading, "bold"), *map(Text, rows)]
                screen = Text("\n", no_wrap=True, overflow="ellipsis").join(lines)
            live.update(screen, refresh=True)
            time.sleep(_REFRESH_SECONDS)


def _status(address: str) -> Json:
    from qgars_agent.kube.errors import SourceError
    from qgars_agent.telemetry.client import fetch_status

    try:
        return fetch_status(address)
    except SourceError as error:
        raise click.ClickException(
            f"{printable(error)}. Run this in the agent's container, or give --metrics-address."
        ) from None
