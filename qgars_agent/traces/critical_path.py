"""The critical path of a span: what it was waiting for at each moment.

The walk runs backwards from the span's end: into the child that finished last, then into the child
that had finished when that one began, and so on. The gaps between them are the span's own time.
"""

from collections.abc import Iterator

from qgars_agent.traces.peers import callee
from qgars_agent.traces.span import CLOCK_STEP, Kind, Origin, Span

_LATE_END = 0.05
"""A child may outlast its parent by this part of its own length and still have been awaited."""
_OVERLAP = 0.25
"""Siblings ran in sequence if they overlap by less than this part of the shorter one."""
_WRAPPED = 0.5
"""A span whose only child is at least this part of its length is taken for the call to it."""


def critical_path(top: Span) -> Iterator[tuple[Origin, int]]:
    """Who holds the path and for how many nanoseconds, last first, over the whole of `top`."""
    # Each entry is a stretch of a span, on that span's clock, and whether it is all own time.
    stack = [(top, top.start, top.end, False)]
    while stack:
        span, start, end, own = stack.pop()
        if own or not span.children:
            yield _holder(span), end - start
        else:
            stack += reversed(list(_stretches(span, start, end)))


def waits_for(parent: Span, child: Span) -> bool:
    return _shift(parent, child) is not None


def _holder(span: Span) -> Origin:
    """Who answers for a span's own time. For a call, that is the callee.

    A server that is short of CPU leaves requests in its socket's queue, and starts their spans only
    when it reads them. So its wait shows nowhere but in the caller's client span.
    """
    return callee(span) or span.origin


def _stretches(span: Span, start: int, end: int) -> Iterator[tuple[Span, int, int, bool]]:
    awaited = sorted(
        _awaited(span).items(), key=lambda pair: (-pair[0].end - pair[1], pair[0].start + pair[1])
    )
    reached, next_length = end, None
    for child, shift in awaited:
        length, overlap = child.end - child.start, child.end + shift - reached
        if next_length is not None and overlap > _OVERLAP * min(length, next_length):
            continue
        begins, ends = max(child.start + shift, start), min(child.end + shift, reached)
        if begins >= ends:
            continue
        if ends < reached:
            yield span, ends, reached, True
        yield child, begins - shift, ends - shift, False
        reached, next_length = begins, length
    if reached > start:
        yield span, start, reached, True


def _awaited(parent: Span) -> dict[Span, int]:
    """The children that it waited for, each with what puts it on the parent's clock."""
    shifts = {c: shift for c in parent.children if (shift := _shift(parent, c)) is not None}
    if len(shifts) > 1 and any(shifts.values()):
        # The wrong clock may be the parent's. Moving its children together keeps their order.
        remote = [child for child in shifts if child.origin != parent.origin]
        if not _move_together(parent, remote, shifts):
            _move_together(parent, [child for child in remote if shifts[child] > 0], shifts)
            _move_together(parent, [child for child in remote if shifts[child] < 0], shifts)
    return shifts


def _move_together(parent: Span, children: list[Span], shifts: dict[Span, int]) -> bool:
    if not children:
        return False
    least = parent.start - min(child.start for child in children)
    most = parent.end - max(child.end for child in children)
    if least <= most:
        shifts.update(dict.fromkeys(children, min(max(0, least), most)))
    return least <= most


def _shift(parent: Span, child: Span) -> int | None:
    """What puts the child on its parent's clock, or None if the parent did not wait for it."""
    if child.detached or child.kind is Kind.CONSUMER:
        return None
    if parent.kind is Kind.PRODUCER and child.origin != parent.origin:
        return None
    early, late = parent.start - child.start, child.end - parent.end
    if early <= 0 and late <= 0:
        return 0
    length, room = child.end - child.start, parent.end - parent.start
    barely_late = late <= max(_LATE_END * length, min(CLOCK_STEP, length / 2))
    if child.origin == parent.origin:  # One process has one clock.
        return 0 if barely_late else None
    if length > room:
        # A client that gives up has waited until then. Any other parent has moved on.
        return early if parent.kind is Kind.CLIENT or length - room <= _LATE_END * length else None
    if early > 0:  # Nothing starts before its cause, so this is skew.
        return early
    is_call = (
        parent.kind is Kind.CLIENT
        or (child.kind is Kind.SERVER and child.start >= parent.end)
        or (len(parent.children) == 1 and length >= _WRAPPED * room)
    )
    return -late if is_call or barely_late else None
