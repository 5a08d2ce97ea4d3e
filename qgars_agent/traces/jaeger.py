"""Spans from one trace of Jaeger's "Download JSON". Times are in microseconds.

{"data": [{"spans": [{"spanID": "02", "processID": "p1", "references": [...]}],
           "processes": {"p1": {"serviceName": "shop", "tags": [...]}}}]}
"""

from typing import Any

from qgars_agent.traces.attributes import SPAN_ATTRIBUTES, place
from qgars_agent.traces.json_stream import items, members, record
from qgars_agent.traces.origin import ATTRIBUTES, origin_of
from qgars_agent.traces.span import (
    MICROSECONDS,
    UNKNOWN,
    Origin,
    Span,
    SpanError,
    TraceError,
    identifier,
    kind_named,
    make_span,
    nanoseconds,
    text,
)

_SPAN_TAGS = SPAN_ATTRIBUTES | {"span.kind"}


class JaegerTrace:
    """Collects a trace's spans, since the processes that they refer to follow them."""

    def __init__(self) -> None:
        self._spans: list[tuple[Span, str, dict[str, str]]] = []
        self._origins: dict[str, Origin] = {}

    def add_span(self, line: int, entry: Any) -> None:
        fields = record(entry, "a span")
        try:
            self._add_span(line, fields)
        except TraceError as error:
            raise SpanError(line, fields.get("spanID"), error) from None

    def _add_span(self, line: int, fields: dict[str, Any]) -> None:
        start = nanoseconds(fields.get("startTime"), "startTime", MICROSECONDS)
        parent, waits = _parent(fields)
        span = make_span(
            line,
            trace=fields.get("traceID"),
            id=fields.get("spanID"),
            parent=parent,
            operation=fields.get("operationName"),
            start=start,
            end=start + nanoseconds(fields.get("duration"), "duration", MICROSECONDS),
            origin=_origin(fields["process"]) if fields.get("process") else UNKNOWN,
        )
        tags = _tags(fields, _SPAN_TAGS)
        span.kind, span.detached = kind_named(tags.pop("span.kind", "")), not waits
        self._spans.append((span, text(fields.get("processID")), tags))

    def add_processes(self, processes: Any) -> None:
        for name, process in members(processes or {}, "processes"):
            self._origins[name] = _origin(process)

    def spans(self) -> list[Span]:
        for span, process, tags in self._spans:
            origin = self._origins.get(process) if span.origin is UNKNOWN else span.origin
            if origin is None:
                raise SpanError(span.line, span.id, f"its process {process!r} is not listed")
            place(span, origin, tags)
        return [span for span, _, _ in self._spans]


def _parent(fields: dict[str, Any]) -> tuple[object, bool]:
    """The parent's ID, and whether it waits for this span."""
    trace, follows = identifier(fields.get("traceID")), None
    for entry in items(fields.get("references"), "references"):
        reference = record(entry, "a reference")
        if identifier(reference.get("traceID", trace)) == trace:
            if reference.get("refType") != "FOLLOWS_FROM":
                return reference.get("spanID"), True
            follows = follows or reference.get("spanID")
    return (follows, False) if follows else (fields.get("parentSpanID"), True)


def _origin(entry: Any) -> Origin:
    process = record(entry, "a process")
    service = text(process.get("serviceName"))
    return origin_of(_tags(process, ATTRIBUTES) | {"service.name": service})


def _tags(owner: dict[str, Any], wanted: frozenset[str]) -> dict[str, str]:
    tags = (record(entry, "a tag") for entry in items(owner.get("tags"), "tags"))
    return {key: text(tag.get("value")) for tag in tags if (key := text(tag.get("key"))) in wanted}
