"""`qgars agent`."""

from typing import TextIO, cast

import click

from qgars_agent.cli.settings_options import with_settings
from qgars_agent.config.model import Settings

_STANDARD_ERROR = 2


@click.command("agent")
@with_settings()
def command(settings: Settings) -> None:
    """Run the node agent. It restores every value when it stops."""
    from qgars_agent.agent.daemon import DaemonError, run_daemon
    from qgars_agent.agent.log_queue import LogQueue
    from qgars_agent.cgroups.journal import JournalError
    from qgars_agent.cgroups.layout import LayoutError
    from qgars_agent.cgroups.lock import AlreadyRunningError
    from qgars_agent.telemetry.logs import configure_logging

    try:
        with LogQueue(_STANDARD_ERROR) as stream:
            configure_logging(settings.log_level, cast("TextIO", stream))
            run_daemon(settings)
    except (AlreadyRunningError, DaemonError, JournalError, LayoutError) as error:
        raise click.ClickException(str(error)) from None
