"""A trace file of any format, told apart by its content."""

import gc
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO

from qgars_agent.traces.json_formats import JsonSpans
from qgars_agent.traces.json_stream import JsonStream
from qgars_agent.traces.notes import Note, describe, look_alikes
from qgars_agent.traces.span import CutShort, Span, TraceError
from qgars_agent.traces.stream import TextStream
from qgars_agent.traces.table import read_table
from qgars_agent.traces.trees import Trace, assemble

MAX_SPANS = 1_500_000
_JSON = re.compile(r'\s*(\{|\[\s*([{\[\]]|$))|.{0,500}"resourceSpans"\s*:', re.DOTALL)


@dataclass(frozen=True)
class Export:
    traces: list[Trace]
    notes: list[str]


def read_export(file: BinaryIO) -> Export:
    source, notes = TextStream(file), Counter[Note]()
    head = source.read()
    is_json = _JSON.match(head)
    spans = JsonSpans(JsonStream(head, source), notes) if is_json else read_table(head, source)
    with collector_paused():
        traces = assemble(_by_trace(spans, notes), notes)
    if not traces:
        reasons = describe(notes) or ["expected OTLP JSON, Jaeger JSON, Zipkin v2 JSON or CSV"]
        what = "whole trace" if notes.total() else "spans"
        raise TraceError(f"the file holds no {what}: {'; '.join(reasons)}")
    notes[Note.NOT_UTF8] = source.garbled
    services = {span.origin.service for trace in traces for span in trace.spans}
    return Export(traces, describe(notes) + look_alikes(services))


@contextmanager
def collector_paused() -> Iterator[None]:
    """Spans form no cycles, yet the garbage collector would search them again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _by_trace(spans: Iterable[Span], notes: Counter[Note]) -> Iterable[list[Span]]:
    traces: dict[str, list[Span]] = defaultdict(list)
    latest, interleaved = None, False
    try:
        for count, span in enumerate(spans, 1):
            if count > MAX_SPANS:
                raise TraceError(
                    f"more than {MAX_SPANS:,} spans, which is the limit; export fewer traces"
                )
            interleaved |= span.trace != latest and span.trace in traces
            traces[latest := span.trace].append(span)
    except CutShort as cut:
        unfinished = {cut.trace} if cut.trace and cut.trace in traces else set()
        note = Note.CUT
        if interleaved and cut.line is not None:
            # A batch grouped by service: the lost part may belong to any trace in it.
            batch = {trace for trace, group in traces.items() if group[-1].line >= cut.line}
            if len(batch) < len(traces):
                unfinished |= batch
            elif not all(map(_is_closed, traces.values())):
                note = Note.UNSURE
        notes[note] = 1
        for trace in unfinished:
            if not _is_closed(traces[trace]):
                del traces[trace]
                notes[Note.PARTIAL] += 1
    return traces.values()


def _is_closed(spans: list[Span]) -> bool:
    """A root that follows its children ends the trace. After any other span, more may be due."""
    return len(spans) > 1 and spans[-1].parent is None
