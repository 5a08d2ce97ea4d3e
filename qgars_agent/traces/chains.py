"""A service's chain: everything below its spans, summed over all traces."""

import difflib
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from qgars_agent.traces.critical_path import critical_path, waits_for
from qgars_agent.traces.peers import callee
from qgars_agent.traces.span import Kind, Origin, Span, TraceError, by_time, folded
from qgars_agent.traces.trees import Trace, descend

_NAMES_OFFERED = 5
_NAMES_COMPARED = 5000


@dataclass
class EntryPoint:
    """One operation of the chain's first service."""

    requests: int = 0
    time: Counter[str] = field(default_factory=Counter)
    """Nanoseconds of the critical path that each service holds."""
    routes: Counter[tuple[str, ...]] = field(default_factory=Counter)
    """How often the path reached its services in each order."""


@dataclass
class Chain:
    service: str
    entry_points: dict[str, EntryPoint] = field(default_factory=lambda: defaultdict(EntryPoint))
    time: Counter[str] = field(default_factory=Counter)
    calls: set[tuple[str, str]] = field(default_factory=set)
    origins: set[Origin] = field(default_factory=set)
    """Every process in the chain, on the critical path or off it."""

    @property
    def requests(self) -> int:
        return sum(entry.requests for entry in self.entry_points.values())

    def shares(self) -> dict[str, float]:
        """Each service's part of the critical path, largest first."""
        total = self.time.total() or 1
        services = sorted({o.service for o in self.origins}, key=lambda s: (-self.time[s], s))
        return {service: self.time[service] / total for service in services}


def find_chain(traces: list[Trace], service: str) -> Chain:
    chain = Chain(service)
    outermost = list(_outermost(traces, service))
    spellings: dict[str, str] = {}
    for top in _requests(sorted(outermost, key=by_time)):
        entry = chain.entry_points[spellings.setdefault(folded(top.operation), top.operation)]
        entry.requests += 1
        stretches = list(critical_path(top))
        for origin, nanoseconds in stretches:
            entry.time[origin.service] += nanoseconds
        route = [service, *(origin.service for origin, _ in reversed(stretches))]
        entry.routes[tuple(dict.fromkeys(route))] += 1
    for span in descend(outermost):
        chain.origins.add(caller := span.origin)
        called = [child.origin for child in span.children]
        if peer := callee(span):
            chain.origins.add(peer)
            called.append(peer)
        for origin in called:
            if origin.service != caller.service:
                chain.calls.add((caller.service, origin.service))
    for entry in chain.entry_points.values():
        chain.time.update(entry.time)
    # A service that is known only as somebody's peer has no spans to start from.
    chain.origins = chain.origins or {Origin(service)}
    return chain


def services_outside(traces: list[Trace], chains: Collection[str] = ()) -> set[str]:
    """The services that do some work outside the chains of these."""
    found = set()
    stack = [(root, False) for trace in traces for root in trace.roots]
    while stack:
        span, inside = stack.pop()
        # The request after a redirect is a request of its own.
        inside &= not (span.detached and span.kind is Kind.SERVER)
        inside |= span.origin.service in chains
        if not inside:
            found.add(span.origin.service)
            if peer := callee(span):
                found.add(peer.service)
        stack += [(child, inside) for child in span.children]
    return found


def check_known(service: str, known: Collection[str]) -> None:
    if service in known:
        return
    wanted, names = service.casefold(), sorted(known)[:_NAMES_COMPARED]

    def distance(name: str) -> tuple[bool, float]:
        name = name.casefold()
        return wanted not in name, -difflib.SequenceMatcher(None, name[:100], wanted[:100]).ratio()

    nearest = ", ".join(map(repr, sorted(names, key=distance)[:_NAMES_OFFERED]))
    raise TraceError(f"no service {service!r} in these traces; the nearest names are {nearest}")


def _requests(outermost: list[Span]) -> Iterator[Span]:
    """These spans of one service, and its later requests below them that they do not wait for.

    A trace may return to a service after a redirect, through a queue, or with a callback.
    """
    entry_points = {top.operation for top in outermost}
    for top in outermost:
        yield top
        stack = [(top, True)]
        while stack:
            parent, parent_counted = stack.pop()
            for span in parent.children:
                counted = parent_counted and waits_for(parent, span)
                if not counted and span.origin.service == top.origin.service:
                    counted = _is_request(parent, span, entry_points)
                    if counted:
                        yield span
                stack.append((span, counted))


def _is_request(parent: Span, span: Span, entry_points: Collection[str]) -> bool:
    """False for work that a request merely left running."""
    if span.kind is not Kind.OTHER:
        return span.kind in (Kind.SERVER, Kind.CONSUMER)
    return span.origin != parent.origin or (
        parent.kind is Kind.OTHER and span.start >= parent.end and span.operation in entry_points
    )


def _outermost(traces: list[Trace], service: str) -> Iterator[Span]:
    stack = [root for trace in traces for root in trace.roots]
    while stack:
        span = stack.pop()
        if span.origin.service == service:
            yield span
        else:
            stack += span.children
