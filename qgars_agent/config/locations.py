"""Where the journal and the cgroups are, however wrong the other settings may be."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from qgars_agent.config.file import SettingsError, read_settings_file, read_text
from qgars_agent.config.model import Settings
from qgars_agent.config.yaml_text import compose, plain


class Locations(NamedTuple):
    cgroup_root: Path
    state_dir: Path


def find_locations(
    file: Path | None, environment: Mapping[str, str], flags: Mapping[str, object]
) -> Locations:
    """By the same precedence as `load_settings`, and never an error."""
    in_file = _salvage(file) if file else {}

    def find(name: str) -> Path:
        given = flags.get(name) or environment.get(f"QGARS_{name.upper()}") or in_file.get(name)
        return Path(given if isinstance(given, str) else Settings.model_fields[name].default)

    return Locations(*map(find, Locations._fields))


def _salvage(file: Path) -> dict[str, object]:
    """A file that is broken as a whole may still have lines that are sound."""
    if not file.is_file():
        # A pipe has been read already, and opening it again could block.
        return {}
    with suppress(SettingsError):
        return read_settings_file(file)
    values: dict[str, object] = {}
    with suppress(SettingsError):
        for name, text in re.findall(r"(?m)^([\w-]+) *:(.*)", read_text(file, lenient=True)):
            with suppress(ValueError):
                values[name.replace("-", "_")] = plain(compose(text))
    return values
