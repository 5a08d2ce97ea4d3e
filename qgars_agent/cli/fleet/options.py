"""The options that the fleet's commands share, spelt as kubectl spells them."""

import re
from collections.abc import Callable
from contextlib import closing
from functools import wraps
from pathlib import Path
from typing import Any

import click

from qgars_agent.cli.terminal import printable
from qgars_agent.fleet.errors import ClusterError

Command = Callable[..., None]

_UNIT_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400}
_PART = re.compile(r"(\d+(?:\.\d+)?)(ms|s|m|h|d)")
_LONGEST_SECONDS = 366 * 86400


class Duration(click.ParamType):  # type: ignore[type-arg]  # Not generic in click 8.2.
    """`90s`, `5m` or `1h30m`, as seconds. A bare number is seconds."""

    name = "duration"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        text = str(value).strip()
        if text[-1:].isdigit() and not _PART.match(text):
            text += "s"
        seconds = sum(float(number) * _UNIT_SECONDS[unit] for number, unit in _PART.findall(text))
        if _PART.sub("", text) or not 0 < seconds <= _LONGEST_SECONDS:
            self.fail(f"{printable(value)} is not a time such as 30s, 5m or 1h30m", param, ctx)
        return float(seconds)


def with_cluster(node_timeout: str = "5s") -> Callable[[Command], Command]:
    """Gives the command a `cluster`, and ends it with one line and status 1 on a `ClusterError`.

    It must be the last decorator, next to the function.
    """

    def decorate(function: Command) -> Command:
        @click.option(
            "--kubeconfig",
            type=click.Path(dir_okay=False, path_type=Path),
            help="By default $KUBECONFIG, or ~/.kube/config.",
        )
        @click.option("--context", metavar="NAME", help="The kubeconfig's context to use.")
        @click.option(
            "--request-timeout",
            type=Duration(),
            default=node_timeout,
            show_default=True,
            help="How long to wait for one node's answer.",
        )
        @wraps(function)
        def run(
            kubeconfig: Path | None, context: str | None, request_timeout: float, **options: Any
        ) -> None:
            from qgars_agent.fleet.cluster import Cluster
            from qgars_agent.fleet.kubeconfig import Kubeconfig

            try:
                with closing(Cluster(Kubeconfig(kubeconfig, context), request_timeout)) as cluster:
                    function(cluster=cluster, **options)
            except ClusterError as error:
                raise click.ClickException(printable(error)) from None

        return run

    return decorate


def namespace_option(
    meaning: str = "The release's namespace. By default all are searched.",
) -> Callable[[Command], Command]:
    return click.option("-n", "--namespace", metavar="NAME", help=meaning)


release_namespace_option = click.option(
    "--release-namespace",
    metavar="NAME",
    help="The namespace of Q-GARS itself. By default all are searched.",
)
"""For a command whose -n means the namespace of the user's own pods."""

selector_option = click.option(
    "-l", "--selector", metavar="LABELS", help="Only the nodes with these labels: pool=web."
)


def output_option(*more_formats: str) -> Callable[[Command], Command]:
    """Gives the command `output`, which is None for the table."""
    formats = click.Choice(["json", *more_formats])
    return click.option("-o", "--output", type=formats, help="The format of the output.")
