"""A span from Zipkin's v2 JSON. Times are in microseconds.

[{"traceId": "a1", "id": "02", "parentId": "01", "kind": "SERVER", "timestamp": 1700000000000000,
  "duration": 4000, "localEndpoint": {"serviceName": "stock"}}]
"""

from typing import Any

from qgars_agent.traces.attributes import SPAN_ATTRIBUTES, place
from qgars_agent.traces.json_stream import record
from qgars_agent.traces.origin import ATTRIBUTES, origin_of
from qgars_agent.traces.span import (
    MICROSECONDS,
    Kind,
    Span,
    TraceError,
    make_span,
    nanoseconds,
    text,
)


def read_zipkin_span(line: int, fields: dict[str, Any]) -> Span | None:
    """None if it has no time or no service, as is allowed for tags that are reported late."""
    if "binaryAnnotations" in fields:
        raise TraceError("this is Zipkin's v1 JSON; export from /api/v2/traces")
    tags = record(fields.get("tags"), "tags")
    attributes = {key: text(tags[key]) for key in ATTRIBUTES.intersection(tags)}
    if service := _service(fields, "localEndpoint"):
        attributes["service.name"] = service
    if not attributes.get("service.name") and not attributes.get("k8s.pod.name"):
        # Envoy may give only an address.
        endpoint = record(fields.get("localEndpoint"), "localEndpoint")
        attributes["service.name"] = text(endpoint.get("ipv4") or endpoint.get("ipv6"))
    unnamed = Kind.SERVER if fields.get("shared") else Kind.OTHER
    kind = Kind.__members__.get(text(fields.get("kind")).upper(), unnamed)
    # Sending or receiving a message may be a moment. Any other span without a length is unfinished.
    has_end = fields.get("duration") is not None or kind in (Kind.PRODUCER, Kind.CONSUMER)
    has_service = attributes.get("service.name") or attributes.get("k8s.pod.name")
    if fields.get("timestamp") is None or not has_end or not has_service:
        return None
    start = nanoseconds(fields["timestamp"], "timestamp", MICROSECONDS)
    span = make_span(
        line,
        trace=fields.get("traceId"),
        id=fields.get("id"),
        parent=fields.get("parentId"),
        operation=fields.get("name"),
        start=start,
        end=start + nanoseconds(fields.get("duration") or 0, "duration", MICROSECONDS),
    )
    span.kind = kind
    own = {key: text(tags[key]) for key in SPAN_ATTRIBUTES.intersection(tags)}
    if kind is Kind.CLIENT and (peer := _service(fields, "remoteEndpoint")):
        own["peer.service"] = peer
    return place(span, origin_of(attributes), own)


def _service(fields: dict[str, Any], endpoint: str) -> str:
    return text(record(fields.get(endpoint), endpoint).get("serviceName"))
