"""What the commands that run real workloads have in common."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click
from pydantic import ValidationError

from qgars_agent.config.model import Settings

if TYPE_CHECKING:
    from qgars_agent.lab.node.bed import Host

cgroup_mount_option = click.option(
    "--cgroup-root",
    type=click.Path(path_type=Path),
    default="/sys/fs/cgroup",
    show_default=True,
    help="The mount in which child cgroups are made and removed.",
)


def _settings(_: click.Context, __: click.Parameter, pairs: Sequence[str]) -> dict[str, str]:
    settings = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise click.BadParameter(f"{pair!r} is not NAME=VALUE")
        settings[name.strip().replace("-", "_")] = value
    try:
        Settings.model_validate(settings)
    except ValidationError as error:
        fault = error.errors()[0]
        raise click.BadParameter(": ".join(map(str, [*fault["loc"], fault["msg"]]))) from None
    return settings


settings_option = click.option(
    "--set",
    "settings",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_settings,
    help="A setting for this release's agent. Repeatable.",
)


def require_host(mount: Path) -> "Host":
    from qgars_agent.lab.node.bed import find_host

    if (host := find_host(mount)) is None:
        raise click.ClickException(
            f"cannot make cgroups with the cpu controller under {mount}: "
            "this benchmark needs Linux, and root or a delegated cgroup"
        )
    return host


@contextmanager
def lab_errors() -> Iterator[None]:
    from qgars_agent.lab.node.processes import LabError
    from qgars_agent.lab.node.workloads.traces import TraceError

    try:
        yield
    except (LabError, OSError, TraceError) as error:
        raise click.ClickException(str(error)) from None
