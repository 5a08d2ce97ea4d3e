"""A trace's call tree as a DAG.

A span's own work is the part of its duration that no child covers. A span with children becomes
two tasks: the work before its first child, and the rest, which waits for every child. A child
waits for the siblings that ended before it began.
"""

from bisect import bisect_right
from collections import Counter
from dataclasses import dataclass
from itertools import accumulate

from qgars_agent.traces.span import Span, folded
from qgars_agent.traces.trees import Trace

_LEAST_NANOSECONDS = 1000
_MOST_WAITS = 32
"""A span that follows more siblings than this waits for them through a shared joining task."""
_MOST_SPARE_EDGES = 64
"""Spans that follow the very same siblings share one too, if that saves more edges than this."""


@dataclass(frozen=True, slots=True)
class Task:
    service: str
    step: tuple[str, str]
    """The operation, and which part of its span this is."""
    milliseconds: float


@dataclass(frozen=True)
class Workflow:
    tasks: list[Task]
    edges: list[tuple[int, int]]


def to_workflow(trace: Trace) -> Workflow:
    tasks: list[Task] = []
    first, last = {}, {}
    for span in trace.spans:
        first[span] = len(tasks)
        for part, work in _own_work(span).items():
            tasks.append(_task(span, part, work))
        last[span] = len(tasks) - 1
    edges: list[tuple[int, int]] = []
    for parent, siblings in [(None, trace.roots), *((s, s.children) for s in trace.spans)]:
        if len(siblings) > 1:
            _order_siblings(siblings, first, last, tasks, edges)
        if parent is not None:
            edges += [(first[parent], first[child]) for child in siblings]
            edges += [(last[child], last[parent]) for child in siblings]
    return Workflow(tasks, edges)


def _order_siblings(
    siblings: list[Span],
    first: dict[Span, int],
    last: dict[Span, int],
    tasks: list[Task],
    edges: list[tuple[int, int]],
) -> None:
    """Two fan-outs in a row would need an edge for every pair, so wide ones meet in a tiny task."""
    by_end = sorted(siblings, key=lambda span: (span.end, span.start))
    ends, waits_of = [last[span] for span in by_end], _in_sequence(by_end)
    followers = Counter(waits_of)
    barriers: dict[range, int] = {}
    joins = None
    for later, waits in zip(by_end, waits_of, strict=True):
        if len(waits) > _MOST_WAITS:
            if joins is None:
                joins = len(tasks)
                _add_joins(by_end, ends, tasks, edges)
            edges.append((joins + waits.stop - 1, first[later]))
        elif (len(waits) - 1) * (followers[waits] - 1) > _MOST_SPARE_EDGES:
            if waits not in barriers:
                barriers[waits] = len(tasks)
                edges += [(ends[place], len(tasks)) for place in waits]
                tasks.append(_task(later, "join", 0))
            edges.append((barriers[waits], first[later]))
        else:
            edges += [(ends[place], first[later]) for place in waits]


def _add_joins(
    by_end: list[Span], ends: list[int], tasks: list[Task], edges: list[tuple[int, int]]
) -> None:
    """Adds a tiny task for each sibling, which waits for it and for all that ended before it."""
    for place, (span, end) in enumerate(zip(by_end, ends, strict=True)):
        edges.append((end, len(tasks)))
        if place:
            edges.append((len(tasks) - 1, len(tasks)))
        tasks.append(_task(span, "join", 0))


def _task(span: Span, part: str, nanoseconds: int) -> Task:
    place = folded(span.origin.pod or span.origin.service)
    return Task(place, (folded(span.operation), part), max(nanoseconds, _LEAST_NANOSECONDS) / 1e6)


def _own_work(span: Span) -> dict[str, int]:
    if not span.children:
        return {"whole": span.end - span.start}
    # Clocks differ between hosts, so a child may seem to reach outside its parent.
    gaps, covered_to = [], span.start
    for child in span.children:
        gaps.append(max(min(child.start, span.end) - covered_to, 0))
        covered_to = max(covered_to, child.end)
    return {"before": gaps[0], "after": sum(gaps[1:]) + max(span.end - covered_to, 0)}


def _in_sequence(by_end: list[Span]) -> list[range]:
    """For each sibling, those that ended before it began, without the ones that others imply."""
    ends = [span.end for span in by_end]
    latest_start = list(accumulate((span.start for span in by_end), max))
    waits = []
    for place, later in enumerate(by_end):
        ended = min(bisect_right(ends, later.start), place)
        implied = min(bisect_right(ends, latest_start[ended - 1] - 1), ended - 1) if ended else 0
        waits.append(range(implied, ended))
    return waits
