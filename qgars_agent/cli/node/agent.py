"""`qgars agent`."""

import os
from typing import Any

import click

from qgars_agent.agent import launch
from qgars_agent.cli.settings_options import with_settings
from qgars_agent.config.load import Sources
from qgars_agent.config.locations import find_locations
from qgars_agent.config.model import Settings


class _RestoresBeforeRefusing(click.Command):
    """A wrong flag is refused while the arguments are parsed, and a wrong setting just after."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        given = list(args)
        try:
            return super().parse_args(ctx, args)
        except click.UsageError:
            if not ctx.resilient_parsing:
                lenient = {"resilient_parsing": True, "ignore_unknown_options": True}
                _restore(self.make_context(ctx.info_name, given, None, **lenient).params)
            raise

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except Exception:
            _restore(ctx.params)
            raise


def _restore(flags: dict[str, Any]) -> None:
    launch.restore_before_refusing(*find_locations(flags.get("config"), os.environ, flags))


@click.command("agent", cls=_RestoresBeforeRefusing)
@with_settings()
def command(settings: Settings) -> None:
    """Run the node agent. It follows its settings file, and restores every value when it stops."""
    flags = dict(click.get_current_context().params)
    launch.become_watchdog(settings, Sources.of(flags.pop("config"), os.environ, flags))
