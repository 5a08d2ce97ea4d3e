"""What a span's own attributes say about its pod and its callee, in any format."""

from collections.abc import Mapping

from qgars_agent.traces.origin import MESH_ATTRIBUTES, in_mesh
from qgars_agent.traces.peers import PEER_ATTRIBUTES, peer_of
from qgars_agent.traces.span import Kind, Origin, Span

SPAN_ATTRIBUTES = MESH_ATTRIBUTES | PEER_ATTRIBUTES


def place(span: Span, process: Origin, attributes: Mapping[str, str]) -> Span:
    """Completes a span whose kind is set."""
    span.origin = in_mesh(process, attributes) if attributes else process
    if attributes and span.kind in (Kind.CLIENT, Kind.OTHER):
        span.peer = peer_of(attributes)
    return span
