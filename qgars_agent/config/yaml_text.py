"""YAML with every value left as text: its guesses (`off` is false, `010` is 8) never apply."""

import itertools
from collections.abc import Iterator

import yaml

# Aliases let a few lines stand for billions of values, or for an endless loop.
_MAX_VALUES = 100_000


def compose(text: str) -> yaml.Node | None:
    try:
        node: yaml.Node | None = yaml.compose(text, Loader=yaml.SafeLoader)
    # The last two come from an escape that names no character, such as "\UFFFFFFFF".
    except (yaml.YAMLError, RecursionError, OverflowError, ValueError) as error:
        raise ValueError(f"not valid YAML: {error}") from None
    return node


def plain(node: yaml.Node | None) -> object:
    """Lists, dicts, text, and None for an empty value. Raises `ValueError`."""
    try:
        return node and _plain(node, itertools.count())
    except RecursionError:
        raise ValueError("nested too deeply") from None


def _plain(node: yaml.Node, counter: Iterator[int]) -> object:
    if next(counter) > _MAX_VALUES:
        raise ValueError(f"holds more than {_MAX_VALUES:,} values")
    if isinstance(node, yaml.ScalarNode):
        return None if node.tag.endswith(":null") else node.value.strip()
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, counter) for item in node.value]
    section: dict[str, object] = {}
    for key, value in node.value:
        line = key.start_mark.line + 1
        if not isinstance(key, yaml.ScalarNode):
            raise ValueError(f"the key on line {line} is not plain text")
        if (name := key.value.strip()) in section:
            raise ValueError(f"{name!r} is set twice, the second time on line {line}")
        section[name] = _plain(value, counter)
    return section
