"""Settings from a file, then `QGARS_*` variables, then flags. The later one wins."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import ValidationError

from qgars_agent.config.file import SettingsError, read_settings_file
from qgars_agent.config.model import LIST_SETTINGS, Settings, closest

_PREFIX = "QGARS_"
# Kubernetes sets variables like these for any Service whose name starts with "qgars".
_SERVICE_LINK = re.compile(r"QGARS_(.*_)?(SERVICE_(HOST|PORT).*|PORT(_\d+_.*)?)")
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most"}


_Given = dict[str, tuple[object, str]]
"""Each setting's value, and where it came from."""


@dataclass(frozen=True)
class Sources:
    file: Path | None = None
    overrides: _Given = field(default_factory=dict)
    """From variables and flags, which beat the file and every pool."""

    @classmethod
    def of(
        cls, file: Path | None, environment: Mapping[str, str], flags: Mapping[str, str | None]
    ) -> "Sources":
        given: _Given = {}
        for variable, text in environment.items():
            is_setting = variable.startswith(_PREFIX) and not _SERVICE_LINK.fullmatch(variable)
            if is_setting and text and variable != f"{_PREFIX}CONFIG":
                given[variable.removeprefix(_PREFIX).lower()] = (text, f"from {variable}")
        for name, value in flags.items():
            if value is not None:
                given[name] = (value, f"from --{name.replace('_', '-')}")
        return cls(file, given)

    def settings(self, in_file: Mapping[str, object]) -> Settings:
        given: _Given = {name: (value, f"in {self.file}") for name, value in in_file.items()}
        settings = _validate(given | self.overrides)
        pools = tuple(pool.without(frozenset(self.overrides)) for pool in settings.pools)
        return settings.model_copy(update={"pools": pools})

    def overridden(self, in_file: Mapping[str, object]) -> list[str]:
        """What a file that `settings` accepts sets in vain, at its top or in a pool."""
        names = {name for name, value in in_file.items() if value is not None}
        if "pools" in names - self.overrides.keys():
            pools = Sources().settings({"pools": in_file["pools"]}).pools
            names.update(name for pool in pools for name in pool.settings)
        return sorted(names & self.overrides.keys())


def load_settings(
    file: Path | None, environment: Mapping[str, str], flags: Mapping[str, str | None]
) -> Settings:
    in_file = {} if file is None else read_settings_file(file)
    return Sources.of(file, environment, flags).settings(in_file)


def _validate(given: _Given) -> Settings:
    values = {
        name: value
        for name, (value, _) in given.items()
        if value is not None or name not in Settings.model_fields
    }
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        complaints = [
            _complaint(str(detail["loc"][0]), detail["msg"], given)
            if detail["loc"]
            else detail["msg"].removeprefix("Value error, ")
            for detail in error.errors()
        ]
        raise SettingsError("\n".join(complaints)) from None


def allowed_values(name: str) -> str:
    """A setting's range in words, or nothing for free text."""
    field = Settings.model_fields[name]
    if name in LIST_SETTINGS:
        return "a list"
    if get_origin(field.annotation) is Literal:
        return "one of " + ", ".join(get_args(field.annotation))
    if field.annotation is bool:
        return "true or false"
    bounds = " and ".join(
        f"{words} {getattr(rule, key):.10g}"
        for key, words in _BOUNDS.items()
        for rule in field.metadata
        if hasattr(rule, key)
    )
    is_duration = any(hasattr(rule, "func") for rule in field.metadata)
    return f"{bounds} seconds" if is_duration else bounds


def default_value(name: str) -> str | None:
    """A setting's default as one would type it."""
    default = Settings.model_fields[name].default
    if name in LIST_SETTINGS:
        return json.dumps(default)
    return None if default is None else str(default).lower()


def _complaint(name: str, message: str, given: _Given) -> str:
    value, origin = given[name]
    if name not in Settings.model_fields:
        return f"unknown setting {name!r} {origin}{closest(name.lower(), Settings.model_fields)}"
    cause = message.removeprefix("Value error, ")
    if name in LIST_SETTINGS:
        return f"{name} {origin}: {cause}"
    allowed = allowed_values(name)
    return f"{name} = {value!r} {origin}: {cause}" + (f" (allowed: {allowed})" if allowed else "")
