"""Spans from OTLP JSON, which also comes from Tempo and from Jaeger's API v3.

{"resourceSpans": [{"resource": {"attributes": [...]}, "scopeSpans": [{"spans": [...]}]}]}
"""

from collections.abc import Container, Iterator
from functools import lru_cache
from typing import Any

from qgars_agent.traces.attributes import SPAN_ATTRIBUTES, place
from qgars_agent.traces.json_stream import JsonStream, items, members, record
from qgars_agent.traces.origin import ATTRIBUTES, origin_of
from qgars_agent.traces.span import (
    Span,
    SpanError,
    TraceError,
    kind_named,
    make_span,
    nanoseconds,
    text,
)


@lru_cache(maxsize=256)
def plain(key: str) -> str:
    """Protobuf's JSON mapping may also spell `traceId` as `trace_id`."""
    return key.replace("_", "").lower()


def read_otlp(resource_spans: Any, stream: JsonStream) -> Iterator[Span]:
    for entry in items(resource_spans, "resourceSpans"):
        origin = None
        early = []  # JSON keys have no order, so the resource may come last.
        for key, value in members(entry, "an entry of resourceSpans"):
            if plain(key) == "resource":
                origin = origin_of(_attributes(_fields(value, "resource"), ATTRIBUTES))
            elif plain(key) in ("scopespans", "instrumentationlibraryspans"):
                for span, attributes in _spans(value, stream):
                    if origin:
                        yield place(span, origin, attributes)
                    else:
                        early.append((span, attributes))
        for span, attributes in early:
            if not origin:
                raise SpanError(span.line, span.id, "it has no resource to name its service")
            yield place(span, origin, attributes)


def _spans(scopes: Any, stream: JsonStream) -> Iterator[tuple[Span, dict[str, str]]]:
    for scope in items(scopes, "scopeSpans"):
        for key, value in members(scope, "an entry of scopeSpans"):
            if plain(key) == "spans":
                for entry in items(value, "spans"):
                    line, fields = stream.line, _fields(entry, "a span")
                    try:
                        yield _span(line, fields), _attributes(fields, SPAN_ATTRIBUTES)
                    except TraceError as error:
                        raise SpanError(line, fields.get("spanid"), error) from None


def _span(line: int, fields: dict[str, Any]) -> Span:
    span = make_span(
        line,
        trace=fields.get("traceid"),
        id=fields.get("spanid"),
        parent=fields.get("parentspanid"),
        operation=fields.get("name"),
        start=nanoseconds(fields.get("starttimeunixnano"), "start time"),
        end=nanoseconds(fields.get("endtimeunixnano"), "end time"),
    )
    span.kind = kind_named(text(fields.get("kind")))
    return span


def _attributes(owner: dict[str, Any], wanted: Container[str]) -> dict[str, str]:
    found = {}
    for entry in items(owner.get("attributes"), "attributes"):
        attribute = record(entry, "an attribute")
        if (key := text(attribute.get("key"))) in wanted:
            found[key] = text(_fields(attribute.get("value"), key).get("stringvalue"))
    return found


def _fields(value: Any, what: str) -> dict[str, Any]:
    return {plain(key): field for key, field in record(value, what).items()}
