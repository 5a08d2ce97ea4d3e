"""Spans from CSV, one a row:

TraceID,SpanID,ParentID,PodName,OperationName,StartTimeUnixNano,EndTimeUnixNano
83c6,3800,root,gateway-d9pnv,/*,1675078742856000000,1675078742887497824
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from qgars_agent.traces.attributes import SPAN_ATTRIBUTES, place
from qgars_agent.traces.origin import ATTRIBUTES, origin_of
from qgars_agent.traces.span import (
    CutShort,
    Span,
    TraceError,
    identifier,
    kind_named,
    make_span,
    nanoseconds,
)
from qgars_agent.traces.stream import PIECE_BYTES, TextStream

_COLUMNS = {
    "trace": ["TraceID"],
    "id": ["SpanID"],
    "parent": ["ParentID", "ParentSpanID"],
    "service": ["PodName", "ServiceName", "K8sPodName"],
    "operation": ["OperationName", "Name", "SpanName"],
    "start": ["StartTimeUnixNano"],
    "end": ["EndTimeUnixNano"],
}
_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 20
_OPTIONAL = {key: [key] for key in ATTRIBUTES | SPAN_ATTRIBUTES} | {
    "span.kind": ["SpanKind", "Kind"],
    "k8s.pod.name": ["PodName", "k8s.pod.name"],
    "k8s.namespace.name": ["k8s.namespace.name", "Namespace"],
}
"""The columns that stand for attributes."""
_MAX_BLANK_ROWS = 100_000


def read_table(head: str, source: TextStream) -> Iterator[Span]:
    separator, header_row, header = _find_header(head)
    columns = _locate(header)
    if not columns:
        raise TraceError(
            "this is not OTLP, Jaeger or Zipkin v2 JSON, nor CSV with the columns "
            + ", ".join(names[0] for names in _COLUMNS.values())
        )
    for field, names in _COLUMNS.items():
        if field not in columns:
            raise TraceError(f"row {header_row}: the header has no column {' or '.join(names)}")
        if header.count(header[columns[field]]) > 1:
            raise TraceError(f"row {header_row}: the header has the column {names[0]} twice")
    optional = _locate(header, _OPTIONAL)
    lines, trace = _Lines(head, source), None
    for row, cells in _rows(lines, separator):
        if row <= header_row:
            continue
        if lines.unfinished and len(cells) > columns["trace"] + 1:
            trace = identifier(cells[columns["trace"]])
        if lines.unfinished and source.cut:
            break
        try:
            if any(cells[len(header) :]):
                raise TraceError(f"more cells than the header; quote any {separator!r}")
            span = _span(row, cells, columns, optional)
        except TraceError as error:
            if _locate(_plain(cells)) == columns:  # Two files were joined.
                continue
            if lines.unfinished and len(cells) <= len(header):
                raise CutShort(trace) from None
            raise TraceError(f"row {row}: {error}") from None
        trace = span.trace
        yield span
    if source.cut:
        raise CutShort(trace)


def _span(row: int, cells: list[str], columns: dict[str, int], optional: dict[str, int]) -> Span:
    for field, column in columns.items():
        if column >= len(cells):
            raise TraceError(f"the column {_COLUMNS[field][0]} is missing")
    attributes = {key: cells[at] for key, at in optional.items() if at < len(cells)}
    span = make_span(
        row,
        trace=cells[columns["trace"]],
        id=cells[columns["id"]],
        parent=cells[columns["parent"]],
        operation=cells[columns["operation"]],
        start=nanoseconds(cells[columns["start"]], "start time"),
        end=nanoseconds(cells[columns["end"]], "end time"),
    )
    span.kind = kind_named(attributes.get("span.kind", ""))
    return place(span, origin_of(attributes), attributes)


class _Lines:
    def __init__(self, head: str, source: TextStream) -> None:
        self._head, self._source = head, source
        self.unfinished = False
        """The latest line is the file's last, and has no line end."""

    def __iter__(self) -> Iterator[str]:
        newlines = io.IncrementalNewlineDecoder(None, translate=True)
        piece, rest = self._head, ""
        while piece or newlines.getstate()[1]:
            *lines, rest = (rest + newlines.decode(piece, final=not piece)).split("\n")
            if len(rest) > PIECE_BYTES:
                raise TraceError(f"a row is over {PIECE_BYTES >> 20} MiB, which is the limit")
            yield from (line + "\n" for line in lines)
            piece = self._source.read()
        if rest:
            self.unfinished = True
            yield rest


def _find_header(text: str) -> tuple[str, int, list[str]]:
    """The separator and the early row that give the most known columns. A title may come first."""
    candidates = []
    for separator in _SEPARATORS:
        with suppress(TraceError):
            for row, cells in islice(
                _rows(io.StringIO(text, newline=None), separator), _HEADER_WITHIN
            ):
                candidates.append((separator, row, _plain(cells)))
    if not candidates:
        raise TraceError("the file holds no spans")
    return max(candidates, key=lambda candidate: len(_locate(candidate[2])))


def _rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold something, each with the line that it starts on."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    row = filled = 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if any(cells):
                yield row, cells
                filled = reader.line_num
            elif row - filled > _MAX_BLANK_ROWS:
                raise TraceError(
                    f"row {row}: over {_MAX_BLANK_ROWS:,} blank rows, which is the limit"
                )
            row = reader.line_num + 1
    except csv.Error as error:
        raise TraceError(f"row {row}: {error}; is a quote left open?") from None


def _plain(names: list[str]) -> list[str]:
    return [re.sub(r"[\W_]+", "", name).lower() for name in names]


def _locate(header: list[str], wanted: dict[str, list[str]] = _COLUMNS) -> dict[str, int]:
    return {
        field: header.index(name)
        for field, names in wanted.items()
        for name in reversed(_plain(names))
        if name in header
    }
