"""What the shape of a trace says about its spans, where the export does not."""

from qgars_agent.traces.span import CLOCK_STEP, Kind, Span


def mark_follow_ups(spans: list[Span]) -> None:
    """A redirect makes the browser's next request a child of the last, which it does not hold up.

    It looks like a call to a host whose clock is ahead, but that would have a client span, or at
    least go to another service.
    """
    callers = {span.origin.service for span in spans if span.kind is Kind.CLIENT}
    for span in spans:
        if span.kind is Kind.SERVER:
            service = span.origin.service
            for child in span.children:
                if child.kind is Kind.SERVER and child.start >= span.end:
                    child.detached |= service in callers or child.origin.service == service


def mark_calls(spans: list[Span]) -> int:
    """Finds the client spans of services that give no kinds. Returns how many there were."""
    with_kinds = {span.origin.service for span in spans if span.kind is not Kind.OTHER}
    calls = [
        child
        for span in spans
        if span.origin.service not in with_kinds
        for child in span.children
        # A service's first span holds its own work, so it is never taken for a call.
        if child.origin == span.origin and child.start < span.end and _is_call(child)
    ]
    for call in calls:
        call.kind = Kind.CLIENT
    return len(calls)


def _is_call(span: Span) -> bool:
    """It names a callee, or it lasts through the spans of one other service and holds no more."""
    if not span.children:
        return bool(span.peer.service)
    other = span.children[0].origin.service
    return other != span.origin.service and all(
        child.origin.service == other
        and child.kind in (Kind.OTHER, Kind.SERVER)
        # A child that begins or ends later may be a message's consumer.
        and child.start < span.end
        and child.end <= span.end + CLOCK_STEP
        for child in span.children
    )
