"""A flag for every setting."""

import os
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from qgars_agent.config.file import SettingsError
from qgars_agent.config.load import Sources, allowed_values, default_value, load_settings
from qgars_agent.config.model import Settings

_Decorator = Callable[[Callable[..., None]], Callable[..., None]]


def with_settings(*names: str) -> _Decorator:
    """Adds `--config` and flags for `names` (default: all), and passes the result as `settings`."""
    names = names or tuple(Settings.model_fields)

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        @wraps(function)
        def command(config: Path | None, **arguments: Any) -> None:
            flags = {name: arguments.pop(name) for name in names}
            if Sources.of(config, os.environ, flags).overrides.keys() >= flags.keys():
                # The file has nothing to add, and `qgars top` must run beside a refused one.
                config = None
            try:
                settings = load_settings(config, os.environ, flags)
            except SettingsError as error:
                raise click.UsageError(str(error)) from None
            function(settings=settings, **arguments)

        return settings_flags(*names)(command)

    return decorate


def settings_flags(*names: str) -> _Decorator:
    """Adds `--config` and flags for `names`, and passes them on unchecked."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for name in reversed(names):
            click.option(f"--{name.replace('_', '-')}", metavar="VALUE", help=_help(name))(command)
        return click.option(
            "--config",
            envvar="QGARS_CONFIG",
            type=click.Path(path_type=Path, readable=False),
            metavar="FILE",
            help="YAML settings. QGARS_* variables override it, and flags override both.",
        )(command)

    return decorate


def _help(name: str) -> str:
    field = Settings.model_fields[name]
    default = default_value(name)
    notes = "; ".join(filter(None, [allowed_values(name), default and f"default: {default}"]))
    return f"{field.description} [{notes}]" if notes else str(field.description)
