"""`qgars restore`."""

import os
from pathlib import Path

import click

from qgars_agent.cgroups.journal import JournalError
from qgars_agent.cgroups.layout import LayoutError, require_cgroup_v2
from qgars_agent.cgroups.lock import AlreadyRunningError, node_lock
from qgars_agent.cgroups.restoration import restore_node
from qgars_agent.cli.settings_options import settings_flags
from qgars_agent.config.file import SettingsError
from qgars_agent.config.load import load_settings
from qgars_agent.config.locations import Locations, find_locations
from qgars_agent.kube.pause_record import PauseRecord

_RUNNING = "It restores by itself when it is paused or stopped."
_PAUSED = "It is paused, and so restores by itself. `qgars top` shows any value that it could not."


@click.command("restore")
@settings_flags(*Locations._fields)
def command(config: Path | None, **flags: str | None) -> None:
    """Put back every value that a killed agent left behind. Needs no kubelet."""
    try:
        settings = load_settings(config, os.environ, flags)
        root, state_dir = settings.cgroup_root, settings.state_dir
    except SettingsError as error:
        root, state_dir = find_locations(config, os.environ, flags)
        click.echo(f"Restoring {root} from {state_dir}, in spite of this: {error}", err=True)
    try:
        require_cgroup_v2(root)
        with node_lock(root, state_dir):
            outcome = restore_node(root, state_dir)
    except AlreadyRunningError as error:
        record = PauseRecord(state_dir)
        advice = _PAUSED if record.paused or record.for_the_fleet().paused else _RUNNING
        raise click.ClickException(f"{error}. {advice}") from None
    except (JournalError, LayoutError, OSError) as error:
        raise click.ClickException(str(error)) from None
    if outcome.condition != "intact":
        click.echo(
            f"The journal {outcome.journal} is {outcome.condition}, so the cgroups' own attributes "
            "were used. The agent checks the weights against the pod specs at its next start.",
            err=True,
        )
    for cgroup in outcome.undecided:
        click.echo(
            f"{cgroup} has no process and stays at weight 1, like a finished pod. "
            "If it runs again, start the agent or run this command again.",
            err=True,
        )
    for path in outcome.restored:
        click.echo(f"restored {path}")
    click.echo(f"{len(outcome.restored)} values restored")
    if outcome.unrestored:
        raise click.ClickException("\n".join(outcome.unrestored))
