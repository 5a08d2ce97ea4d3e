"""How `pause` and `resume` both end: with the wait for the agents, and its result."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import click

from qgars_agent.cli.fleet.options import Command, Duration
from qgars_agent.cli.fleet.output import progress_bar, say, say_json
from qgars_agent.cli.fleet.wording import by_cause, counted

if TYPE_CHECKING:
    from qgars_agent.fleet.cluster import Cluster, Json
    from qgars_agent.fleet.pause import Objection


def wait_options(meaning: str) -> Callable[[Command], Command]:
    wait = click.option("--wait", is_flag=True, help=meaning)
    timeout = click.option(
        "--timeout", type=Duration(), default="1m", show_default=True, help="How long to --wait."
    )
    return lambda function: wait(timeout(function))


def conclude(
    cluster: "Cluster",
    namespace: str | None,
    outcome: "Json",
    objection: "Objection | None",
    awaited: str,
    seconds: float,
    as_json: bool,
) -> None:
    """With no `objection`, nothing is awaited."""
    from qgars_agent.fleet.pause import await_agents

    failed = False
    if objection:
        with progress_bar(f"Confirming {awaited}") as progress:
            confirmed, unconfirmed = await_agents(cluster, namespace, objection, seconds, progress)
        outcome = outcome | {"confirmed": confirmed, "unconfirmed": unconfirmed}
        nodes = counted(len(confirmed) + len(unconfirmed), "node")
        # A release that has lost all its nodes may have left pods lowered on them.
        failed = bool(unconfirmed) or not confirmed
        colour = "red" if failed else "green"
        say(f"{len(confirmed)} of {nodes} confirmed {awaited}.", colour, err=as_json)
        for line in by_cause(unconfirmed):
            say(f"NOT confirmed: {line}", err=as_json)
        if not confirmed and not unconfirmed:
            say("NOT confirmed: no agent is meant to run on any node.", err=as_json)
    if as_json:
        say_json(outcome)
    if failed:
        raise SystemExit(1)
