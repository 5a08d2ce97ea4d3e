"""JSON that may be larger than memory should hold, or may stop in the middle.

A value that lies on one line of the current piece of text is parsed at once. Any other list or
object is left open, and read as the caller walks it, so that an error can name its line.
`members`, `items` and `whole` take either kind.

ijson is not used. Reading 50,000 OTLP spans from its events takes 4 MiB less memory but half as
much CPU time again, and its faster `items` must be told the format. It gives no line for a value or
an error, raises one type of error for a cut file and a damaged one, and refuses a whole file for
one byte that is not UTF-8.
"""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from qgars_agent.traces.span import CutShort, TraceError, identifier
from qgars_agent.traces.stream import PIECE_BYTES, TextStream

MAX_VALUE_CHARACTERS = 16 << 20
_MAX_DEPTH = 64
_SPACE = re.compile(r"[ \t\r\n\ufeff]*")
_UNFINISHED = re.compile(r'"(?:[^"\\\n]++|\\.)*+\\?|[-+.\w]{0,32}')
_TRACE_ID = re.compile(r'"trace_?id"\s*:\s*"([^"]+)"', re.IGNORECASE)
_TAIL_CHARACTERS = 1 << 16


@dataclass
class Open:
    stream: "JsonStream"
    is_object: bool
    rest: Iterator[Any]
    line: int
    offset: int
    """Just after its opening bracket."""


class JsonStream:
    def __init__(self, head: str, source: TextStream) -> None:
        self._source, self._text, self._at = source, head, 0
        self._line, self._counted_to, self._dropped = 1, 0, 0
        self._decode = json.JSONDecoder(parse_float=str).raw_decode
        self.line = 1
        """Where the latest value starts."""

    @property
    def offset(self) -> int:
        return self._dropped + self._at

    def documents(self) -> Iterator[Any]:
        while self._peek():
            yield (value := self._value(0))
            _skip(value)
        if self._source.cut:
            raise self._cut()

    def at_once(self, value: Open) -> Any:
        """Parses an open value that nobody has walked, if it is all here. Otherwise None."""
        if self.offset != value.offset:
            return None
        try:
            parsed, self._at = self._decode(self._text, self._at - 1)
        except (RecursionError, ValueError):
            return None
        value.rest = iter(())
        return parsed

    def _open(self, depth: int) -> Open:
        is_object = self._text[self._at] == "{"
        self._at += 1
        return Open(self, is_object, self._entries(is_object, depth + 1), self.line, self.offset)

    def _value(self, depth: int) -> Any:
        first = self._peek()
        self._count_lines()
        may_open = first in ("[", "{") and depth < _MAX_DEPTH
        if may_open and self._text.startswith(("\n", "\r"), self._at + 1):
            return self._open(depth)
        while True:
            try:
                value, end = self._decode(self._text, self._at)
            except json.JSONDecodeError as error:
                if may_open:
                    return self._open(depth)
                if not _UNFINISHED.fullmatch(self._text.rstrip("\r\n"), self._at):
                    raise TraceError(f"not valid JSON: {error.msg}") from None
                if not self._read_more():
                    raise self._cut() from None
            except (RecursionError, ValueError):
                raise TraceError("a number or a nesting is too large") from None
            else:
                if may_open and self._text.find("\n", self._at, end) >= 0:
                    return self._open(depth)
                # A number may go on in the next piece.
                if first in '"[{' or not _UNFINISHED.fullmatch(self._text, end):
                    self._at = end
                    return value
                if not self._read_more():
                    raise self._cut()

    def _entries(self, is_object: bool, depth: int) -> Iterator[Any]:
        closing = "}" if is_object else "]"
        if self._peek() == closing:
            self._at += 1
            return
        while True:
            if is_object:
                self._expect('"')
                self._at -= 1
                key = self._value(depth)
                self._expect(":")
            value = self._value(depth)
            yield (key, value) if is_object else value
            _skip(value)
            if self._expect("," + closing) == closing:
                return

    def _expect(self, marks: str) -> str:
        if not (mark := self._peek()):
            raise self._cut()
        if mark not in marks:
            self._count_lines()
            raise TraceError(f"not valid JSON: expected {' or '.join(marks)}, not {mark!r}")
        self._at += 1
        return mark

    def _peek(self) -> str:
        while True:
            if space := _SPACE.match(self._text, self._at):
                self._at = space.end()
            if self._at < len(self._text) or not self._read_more():
                return self._text[self._at : self._at + 1]

    def _read_more(self) -> bool:
        if len(self._text) - self._at > MAX_VALUE_CHARACTERS + PIECE_BYTES:
            raise _too_large()
        if not (piece := self._source.read()):
            return False
        self._count_lines()
        drop = max(self._at - _TAIL_CHARACTERS, 0)
        self._text = self._text[drop:] + piece
        self._dropped += drop
        self._at = self._counted_to = self._at - drop
        return True

    def _count_lines(self) -> None:
        self._line += self._text.count("\n", self._counted_to, self._at)
        self.line, self._counted_to = self._line, self._at

    def _cut(self) -> CutShort:
        named = _TRACE_ID.findall(self._text[-_TAIL_CHARACTERS:])
        return CutShort(identifier(named[-1]) if named else None)


def members(value: Any, what: str) -> Iterable[tuple[str, Any]]:
    if isinstance(value, dict):
        return value.items()
    if isinstance(value, Open) and value.is_object:
        return value.rest
    raise TraceError(f"{what} is not an object")


def is_list(value: Any) -> bool:
    return isinstance(value, list) or (isinstance(value, Open) and not value.is_object)


def items(value: Any, what: str) -> Iterable[Any]:
    if value is None:
        return ()
    if not is_list(value):
        raise TraceError(f"{what} is not a list")
    entries: Iterable[Any] = value.rest if isinstance(value, Open) else value
    return entries


def whole(value: Any, limit: int | None = None) -> Any:
    if not isinstance(value, Open):
        return value
    if (parsed := value.stream.at_once(value)) is not None:
        return parsed
    limit = limit or value.stream.offset + MAX_VALUE_CHARACTERS
    entries = []
    for entry in value.rest:
        if value.stream.offset > limit:
            raise _too_large()
        entries.append(
            (entry[0], whole(entry[1], limit)) if value.is_object else whole(entry, limit)
        )
    value.stream.line = value.line
    return dict(entries) if value.is_object else entries


def record(value: Any, what: str) -> dict[str, Any]:
    """A small object, read whole. Null counts as empty."""
    value = whole(value)
    if not isinstance(value, dict | None):
        raise TraceError(f"{what} is not an object")
    return value or {}


def _skip(value: Any) -> None:
    if isinstance(value, Open) and value.stream.at_once(value) is None:
        for _ in value.rest:
            pass


def _too_large() -> TraceError:
    return TraceError(
        f"one span or value is over {MAX_VALUE_CHARACTERS >> 20} MiB, which is the limit"
    )
