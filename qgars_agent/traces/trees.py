"""Each trace's spans as a call tree, repaired where spans are repeated, shared or missing."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from qgars_agent.traces.duplicates import distinct
from qgars_agent.traces.kinds import mark_calls, mark_follow_ups
from qgars_agent.traces.notes import Note
from qgars_agent.traces.peers import resolve_hosts
from qgars_agent.traces.span import Kind, Span, TraceError, by_time


@dataclass(frozen=True, slots=True)
class Trace:
    roots: list[Span]
    spans: list[Span]
    """In order of start."""


def assemble(groups: Iterable[list[Span]], notes: Counter[Note]) -> list[Trace]:
    """In order of time, whatever the order of the file."""
    traces, rootless = [], []
    for group in groups:
        spans = distinct(group, notes)
        spans.sort(key=by_time)
        roots, orphans = _link(spans)
        mark_follow_ups(spans)
        notes[Note.CALLS] += mark_calls(spans)
        if roots:
            notes[Note.ADOPTED] += len(orphans)
            _adopt(orphans, roots, spans)
            traces.append(Trace(roots, spans))
        else:
            rootless.append(Trace(orphans, spans))
    entered = _entered_from_outside(rootless, traces) if rootless else []
    notes[Note.OUTSIDE_CALLER] += len(entered)
    notes[Note.PARTIAL] += len(rootless) - len(entered)
    resolve_hosts([span for trace in traces + entered for span in trace.spans])
    return sorted(traces + entered, key=lambda trace: by_time(trace.spans[0]))


def descend(tops: Iterable[Span]) -> Iterator[Span]:
    """These spans and all below them."""
    stack = list(tops)
    while stack:
        yield (span := stack.pop())
        stack += span.children


def _link(spans: list[Span]) -> tuple[list[Span], list[Span]]:
    """Gives each span its children. Returns the roots, and the spans whose parent is missing."""
    by_id = {span.id: span for span in spans}
    roots, orphans = [], []
    for span in spans:
        if span.parent is None:
            roots.append(span)
        elif parent := by_id.get(span.parent):
            _add_child(parent, span)
        else:
            orphans.append(span)
    reached = set(descend(roots + orphans))
    if len(reached) < len(spans):
        span = next(span for span in spans if span not in reached)
        while span not in reached:
            reached.add(span)
            span = by_id[span.parent or ""]
        raise TraceError(f"line {span.line}: a cycle: span {span.id!r} is its own ancestor")
    return roots, orphans


def _add_child(parent: Span, child: Span) -> None:
    child.parent = parent.id
    if isinstance(parent.children, list):
        parent.children.append(child)
    else:
        parent.children = [child]


def _adopt(orphans: list[Span], roots: list[Span], spans: list[Span]) -> None:
    """Puts the children of each missing span under the innermost span that lasts through them."""
    if not orphans:
        return
    families: dict[str | None, list[Span]] = defaultdict(list)
    for orphan in orphans:
        families[orphan.parent].append(orphan)
    # Only a span that leads up to a root may adopt, so that no cycle forms.
    rooted, adopters = set(descend(roots)), set()
    around: list[Span] = []
    for span in sorted(spans, key=lambda span: (span.start, -span.end, span not in rooted)):
        if span not in rooted and (family := families.pop(span.parent, None)):
            end = max(member.end for member in family)
            while around and around[-1].end < end:
                around.pop()
            adopters.add(adopter := around[-1] if around else roots[0])
            for member in family:
                _add_child(adopter, member)
            rooted.update(descend(family))
        if span in rooted:
            around.append(span)
    for adopter in adopters:
        adopter.children = sorted(adopter.children, key=by_time)


def _entered_from_outside(rootless: list[Trace], whole: list[Trace]) -> list[Trace]:
    """A browser or a load balancer may start traces and export nothing.

    Such a trace has one top span, of a sort that other traces never show below another span.
    """
    inner, called = set(), set()
    for trace in whole + rootless:
        for span in trace.spans:
            for child in span.children:
                inner.add((child.origin.service, child.operation))
                if child.origin.service != span.origin.service:
                    called.add(child.origin.service)
    called -= {root.origin.service for trace in whole for root in trace.roots}
    return [
        trace
        for trace in rootless
        if len(trace.roots) == 1
        and (top := trace.roots[0]).kind is not Kind.CLIENT
        and top.origin.service not in called
        and (top.origin.service, top.operation) not in inner
    ]
