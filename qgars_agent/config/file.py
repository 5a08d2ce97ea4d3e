"""The YAML settings file, as editors on any system save it."""

import codecs
from pathlib import Path

import yaml

from qgars_agent.config.model import LIST_SETTINGS
from qgars_agent.config.yaml_text import compose, plain

_MAX_BYTES = 1 << 20
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


class SettingsError(Exception):
    pass


def read_settings_file(path: Path) -> dict[str, object]:
    return parse_settings(read_text(path), path)


def parse_settings(text: str, path: Path) -> dict[str, object]:
    """Each value is text or None, or for a list setting, lists and dicts of those."""
    try:
        document = compose(text)
    except ValueError as error:
        raise SettingsError(f"{path} is {error}") from None
    if document is None or document.tag.endswith(":null"):
        return {}
    if not isinstance(document, yaml.MappingNode):
        raise SettingsError(f"{path} must hold `name: value` lines, with a space after the colon")
    values: dict[str, object] = {}
    for key, value in document.value:
        where = f"{path}, line {key.start_mark.line + 1}"
        if not isinstance(key, yaml.ScalarNode):
            raise SettingsError(f"{where}: a setting's name must be plain text")
        name = key.value.strip().replace("-", "_")
        if name in values:
            raise SettingsError(f"{where}: {name} is set twice")
        if not isinstance(value, yaml.ScalarNode) and name not in LIST_SETTINGS:
            raise SettingsError(
                f"{where}: {name} takes one value, not a list or a section; "
                f"the lists are {', '.join(LIST_SETTINGS)}"
            )
        try:
            values[name] = plain(value)
        except ValueError as error:
            raise SettingsError(f"{where}: {name}: {error}") from None
    return values


def refuse_if_blank(text: str, path: Path) -> None:
    """A failed `command > file` leaves it so, and the default mode is `enforce`."""
    if not text.strip():
        raise SettingsError(f"{path} is empty; for the defaults, write {{}}")


def read_text(path: Path, *, lenient: bool = False) -> str:
    """With `lenient`, bytes that are no text are replaced."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > _MAX_BYTES:
        raise SettingsError(f"{path} is larger than 1 MiB, so it is no settings file")
    try:
        return decode_text(data)
    except ValueError as error:
        if lenient:
            return data.decode("utf-8-sig", errors="replace")
        raise SettingsError(f"{path}, {error}") from None


def decode_text(data: bytes) -> str:
    """UTF-8, or the UTF-16 or UTF-32 that the first bytes show. Code pages are never guessed."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise ValueError(f"line {line}: not {error.encoding} text; save it as UTF-8") from None
