"""Tells OTLP, Jaeger and Zipkin apart by their keys: one document, a list, or one a line."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from qgars_agent.traces.jaeger import JaegerTrace
from qgars_agent.traces.json_stream import JsonStream, is_list, items, members, whole
from qgars_agent.traces.notes import Note
from qgars_agent.traces.otlp import plain, read_otlp
from qgars_agent.traces.span import CutShort, Span, SpanError, TraceError
from qgars_agent.traces.zipkin import read_zipkin_span

_MAX_NESTING = 4
_MAX_STRAY_VALUES = 100_000
"""Values in a row that hold no span, after which the file is taken for something else."""


class JsonSpans:
    def __init__(self, stream: JsonStream, notes: Counter[Note]) -> None:
        self._stream, self._notes = stream, notes
        self._stray = 0
        self._is_jaeger = False

    def __iter__(self) -> Iterator[Span]:
        line = None
        try:
            for document in self._stream.documents():
                line = self._stream.line
                for span in self._spans(document, 0):
                    self._stray = 0
                    yield span
                line = None
        except SpanError:
            raise
        except TraceError as error:
            raise TraceError(f"line {self._stream.line}: {error}") from None
        except CutShort as cut:
            if self._is_jaeger:  # It gives a trace whole or not at all.
                raise CutShort from None
            raise CutShort(cut.trace, line) from None

    def _spans(self, value: Any, depth: int) -> Iterator[Span]:
        self._stray += 1
        if self._stray > _MAX_STRAY_VALUES or depth > _MAX_NESTING:
            raise TraceError("this JSON is not OTLP, Jaeger or Zipkin v2")
        if is_list(value):
            for entry in items(value, "a list"):
                yield from self._spans(entry, depth + 1)
        elif isinstance(value, dict) and "traceId" in value and "id" in value:
            yield from self._zipkin(self._stream.line, value)
        elif value is not None:
            yield from self._object(value, depth)

    def _object(self, value: Any, depth: int) -> Iterator[Span]:
        line, jaeger = self._stream.line, JaegerTrace()
        rest: dict[str, Any] = {}
        for key, member in members(value, "a span or an export"):
            if plain(key) in ("resourcespans", "batches"):
                yield from read_otlp(member, self._stream)
            elif key in ("data", "result", "trace"):  # What query APIs wrap their answer in.
                yield from self._spans(member, depth + 1)
            elif key == "spans":
                self._is_jaeger = True
                for entry in items(member, key):
                    jaeger.add_span(self._stream.line, entry)
            elif key == "processes":
                jaeger.add_processes(member)
            elif len(rest) < _MAX_STRAY_VALUES:
                rest[key] = whole(member)
        yield from jaeger.spans()
        if "traceId" in rest:
            yield from self._zipkin(line, rest)

    def _zipkin(self, line: int, fields: dict[str, Any]) -> Iterator[Span]:
        try:
            span = read_zipkin_span(line, fields)
        except TraceError as error:
            raise SpanError(line, fields.get("id"), error) from None
        if span:
            yield span
        else:
            self._notes[Note.UNTIMED] += 1
