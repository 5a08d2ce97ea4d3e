"""One span, checked the same way whatever the file's format."""

import re
import sys
import unicodedata
from dataclasses import dataclass, field
from decimal import Decimal
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

_NO_PARENT = re.compile(r"0*|root|null|none|nan|n/a|-|-1")
_NUMBER = re.compile(r"[0-9]{1,20}(\.[0-9]{1,30})?([eE]\+?[0-9]{1,2})?")
NANOSECONDS, MICROSECONDS = 1, 1000
CLOCK_STEP = 1_000_000
"""Nanoseconds. Some SDKs round a span's start to the millisecond."""


class TraceError(Exception):
    pass


class SpanError(TraceError):
    """A fault in one span. The span's ID finds it even in a file of one line."""

    def __init__(self, line: int, id: object, cause: object) -> None:
        which = f"span {str(id)[:64]!r}: " if id and isinstance(id, str | int) else ""
        super().__init__(f"line {line}: {which}{cause}")


class CutShort(Exception):
    """The input ended in the middle of something."""

    def __init__(self, trace: str | None = None, line: int | None = None) -> None:
        self.trace = trace
        """The trace that was being written, if that is known."""
        self.line = line
        """Where the unfinished JSON document starts."""


class Kind(Enum):
    OTHER = auto()
    CLIENT = auto()
    SERVER = auto()
    PRODUCER = auto()
    CONSUMER = auto()


_KINDS = {
    spelling: kind
    for number, kind in enumerate([Kind.SERVER, Kind.CLIENT, Kind.PRODUCER, Kind.CONSUMER], 2)
    for spelling in (str(number), f"{number}.0", kind.name.lower())
}


@lru_cache(maxsize=256)
def kind_named(name: str) -> Kind:
    """From OTLP's number, or from a name such as server, SPAN_KIND_SERVER or SpanKind.SERVER."""
    return _KINDS.get(re.sub(r"^span.?kind.?", "", folded(name)), Kind.OTHER)


class Origin(NamedTuple):
    """The process that recorded a span. What the trace does not say is empty."""

    service: str
    pod: str = ""
    namespace: str = ""
    workload: str = ""
    external: bool = False
    """A host that a client span names, and that is not known to be in the cluster."""


UNKNOWN = Origin("")


@dataclass(slots=True, eq=False)
class Span:
    line: int
    """Where it starts in the file."""
    trace: str
    id: str
    parent: str | None
    origin: Origin
    operation: str
    start: int
    end: int
    kind: Kind = Kind.OTHER
    peer: Origin = UNKNOWN
    """Whom a client span says it calls."""
    detached: bool = False
    """Its parent is known not to wait for it."""
    children: "list[Span] | tuple[()]" = field(default=(), repr=False)
    """In order of start, once the trace is assembled."""


def by_time(span: Span) -> tuple[int, int, str, str]:
    return span.start, span.end, span.trace, span.id


def make_span(
    line: int,
    *,
    trace: object,
    id: object,
    parent: object,
    operation: object,
    start: int,
    end: int,
    origin: Origin = UNKNOWN,
) -> Span:
    trace_id, span_id, parent_id = identifier(trace), identifier(id), identifier(parent)
    if not (trace_id and span_id):
        raise TraceError(f"the {'span' if trace_id else 'trace'} ID is empty")
    if end < start:
        raise TraceError("the span ends before it starts")
    above = None if _NO_PARENT.fullmatch(parent_id) else parent_id
    name = sys.intern(text(operation))
    return Span(line, sys.intern(trace_id), span_id, above, origin, name, start, end)


def text(value: object) -> str:
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, list | dict):
        raise TraceError("a name or an ID is a list or an object, not text")
    return "" if value is None else str(value)


@lru_cache(maxsize=1 << 14)
def folded(name: str) -> str:
    """The same for the ways in which exporters and people spell one name."""
    return unicodedata.normalize("NFKC", name).lower().rstrip(".")


def identifier(value: object) -> str:
    return text(value).lower()


def nanoseconds(value: object, what: str, unit: int = NANOSECONDS) -> int:
    """Any notation that spells out every digit. 1.7E+18 does not."""
    digits = text(value)
    if len(digits) <= 20 and digits.isascii() and digits.isdigit():
        return int(digits) * unit
    if _NUMBER.fullmatch(digits):
        number = Decimal(digits)
        if int(number.as_tuple().exponent) <= 0 and number * unit == int(number * unit):
            return int(number * unit)
    if not digits:
        raise TraceError(f"the {what} is missing")
    raise TraceError(
        f"the {what} {digits[:40]!r} is not a whole number of "
        f"{'nano' if unit == NANOSECONDS else 'micro'}seconds; "
        "export it as plain digits, since spreadsheets round such numbers"
    )
