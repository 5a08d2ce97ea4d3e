"""`qgars doctor`."""

import click

from qgars_agent.cli.settings_options import with_settings
from qgars_agent.cli.terminal import printable
from qgars_agent.config.model import Settings

_COLOURS = {"ok": "green", "warn": "yellow", "FAIL": "red", "skip": None}
_NAME_WIDTH = 18


@click.command("doctor")
@click.option("--strict", is_flag=True, help="Exit with 1 on a warning too.")
@with_settings()
def command(settings: Settings, strict: bool) -> None:
    """Check that the agent can work here, with the agent's own settings.

    Changes no value, and is safe beside a running agent. Exits with 1 if a check fails.
    """
    from qgars_agent.agent.doctor import Verdict, examine
    from qgars_agent.telemetry.logs import configure_logging

    configure_logging("error")
    verdicts = set()
    for name, finding in examine(settings):
        verdicts.add(finding.verdict)
        verdict = click.style(f"{finding.verdict:4}", fg=_COLOURS[finding.verdict])
        click.echo(f"{verdict}  {name:{_NAME_WIDTH}} {printable(finding.detail)}")
        if finding.remedy:
            click.echo(f"      {'':{_NAME_WIDTH}} remedy: {printable(finding.remedy)}")
    if Verdict.FAIL in verdicts or (strict and Verdict.WARN in verdicts):
        raise SystemExit(1)
