"""One span, checked the same way whatever the file's format."""

import re
from dataclasses import dataclass

_NO_PARENT = re.compile(r"0*|root|null|none|nan|n/a|-|-1")
_NANOSECONDS = re.compile(r"[0-9]{1,20}")


class TraceError(Exception):
    pass


@dataclass(frozen=True)
class Span:
    where: str
    """Its place in the file, for messages."""
    trace: str
    id: str
    parent: str | None
    service: str
    operation: str
    start: int
    end: int


def make_span(
    where: str,
    *,
    trace: str,
    id: str,
    parent: str,
    service: str,
    operation: str,
    start: str,
    end: str,
) -> Span:
    for name, value in {"trace ID": trace, "span ID": id, "service": service}.items():
        if not value:
            raise TraceError(f"{where}: the {name} is empty")
    for name, value in {"start": start, "end": end}.items():
        if not _NANOSECONDS.fullmatch(value):
            raise TraceError(
                f"{where}: the {name} time {value[:40]!r} is not a whole number of nanoseconds; "
                "export it as plain digits, since spreadsheets round such numbers"
            )
    if int(end) < int(start):
        raise TraceError(f"{where}: the span ends before it starts")
    parent_id = None if _NO_PARENT.fullmatch(parent.lower()) else parent.lower()
    return Span(
        where, trace.lower(), id.lower(), parent_id, service, operation, int(start), int(end)
    )
