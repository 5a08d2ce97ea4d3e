"""Call trees written by hand, in milliseconds, and each format's way of exporting them."""

import csv
import io
import json
from typing import NamedTuple

from hypothesis import settings
from hypothesis import strategies as st

from qgars_agent.traces.file import read_export

EPOCH = 1_700_000_000_000_000
quick = settings(max_examples=50, derandomize=True, deadline=None, database=None)


class Call(NamedTuple):
    service: str
    start: float
    end: float
    children: tuple
    more: dict


def call(service, start, end, *children, **more):
    """`more` may hold kind, peer, tags, resource, name and lost (true if it is not exported)."""
    return Call(service, start, end, children, more)


def flat(trees):
    """Parents first, with times in microseconds."""
    rows = []
    for number, tree in enumerate(trees, 1):
        stack, count = [(tree, "")], 0
        while stack:
            (service, start, end, children, more), parent = stack.pop()
            count += 1
            row = {"trace": f"{number:032x}", "id": f"{count:016x}", "parent": parent}
            base = EPOCH + number * 10**7
            row |= {"start": base + round(start * 1000), "end": base + round(end * 1000)}
            row |= {"service": service, "name": "op", "kind": "", "peer": ""}
            rows.append(row | {"tags": {}, "resource": {}} | more)
            stack += [(child, row["id"]) for child in reversed(children)]
    return [row for row in rows if not row.get("lost")]


def zipkin_spans(*trees):
    return [
        {"traceId": row["trace"], "id": row["id"], "name": row["name"], "timestamp": row["start"]}
        | {"duration": row["end"] - row["start"], "tags": row["resource"] | row["tags"]}
        | {"localEndpoint": {"serviceName": row["service"]}}
        | ({"parentId": row["parent"]} if row["parent"] else {})
        | ({"kind": row["kind"].upper()} if row["kind"] else {})
        | ({"remoteEndpoint": {"serviceName": row["peer"]}} if row["peer"] else {})
        for row in flat(trees)
    ]


def zipkin(*trees):
    return json.dumps(zipkin_spans(*trees))


def otlp_batch(rows):
    def attributes(pairs):
        return [{"key": k, "value": {"stringValue": v}} for k, v in pairs.items() if v]

    def entry(row):
        span = {"traceId": row["trace"], "spanId": row["id"].upper(), "name": row["name"]}
        span |= {
            "parentSpanId": row["parent"],
            "attributes": attributes({"peer.service": row["peer"]} | row["tags"]),
        }
        span |= {"kind": ["", "server", "client", "producer", "consumer"].index(row["kind"]) + 1}
        span |= {"startTimeUnixNano": f"{row['start']}000", "endTimeUnixNano": row["end"] * 1000}
        resource = {"attributes": attributes({"service.name": row["service"]} | row["resource"])}
        return {"resource": resource, "scopeSpans": [{"spans": [span]}]}

    return json.dumps({"resourceSpans": [entry(row) for row in rows]})


def otlp(*trees):
    return otlp_batch(flat(trees))


def otlp_lines(*trees):
    """As a collector writes them: a span when it ends, so the root comes last."""
    return "".join(otlp_batch([row]) + "\n" for row in sorted(flat(trees), key=lambda r: r["end"]))


def jaeger(*trees):
    def tags(pairs):
        return [{"key": k, "type": "string", "value": v} for k, v in pairs.items() if v]

    traces = {}
    for row in flat(trees):
        trace = traces.setdefault(
            row["trace"], {"traceID": row["trace"], "spans": [], "processes": {}}
        )
        parent = {"refType": "CHILD_OF", "traceID": row["trace"], "spanID": row["parent"]}
        trace["spans"].append(
            {"traceID": row["trace"], "spanID": row["id"], "operationName": row["name"]}
            | {"references": [parent] if row["parent"] else [], "processID": f"p{row['id']}"}
            | {"startTime": row["start"], "duration": row["end"] - row["start"]}
            | {"tags": tags({"span.kind": row["kind"], "peer.service": row["peer"]} | row["tags"])}
        )
        process = {"serviceName": row["service"], "tags": tags(row["resource"])}
        trace["processes"][f"p{row['id']}"] = process
    return json.dumps({"data": list(traces.values()), "total": 0, "errors": None})


def table(*trees, **dialect):
    text = io.StringIO()
    header = "TraceID SpanID ParentID PodName OperationName StartTimeUnixNano EndTimeUnixNano"
    rows = [
        [r["trace"], r["id"], r["parent"], r["service"], "op", r["start"] * 1000, r["end"] * 1000]
        for r in flat(trees)
    ]
    csv.writer(text, **dialect).writerows([header.split(), *rows])
    return text.getvalue()


def wide_table(*trees):
    """With a column for the kind and for each attribute."""
    rows = [
        {"TraceId": r["trace"], "SpanId": r["id"], "ParentSpanId": r["parent"]}
        | {"ServiceName": r["service"], "SpanName": r["name"], "SpanKind": r["kind"]}
        | {"StartTimeUnixNano": r["start"] * 1000, "EndTimeUnixNano": r["end"] * 1000}
        | {"peer.service": r["peer"], **r["resource"], **r["tags"]}
        for r in flat(trees)
    ]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


JSON_FORMATS = [zipkin, otlp, otlp_lines, jaeger]
FORMATS = [*JSON_FORMATS, table]
RICH_FORMATS = [*JSON_FORMATS, wide_table]
"""Those that keep kinds and attributes."""


def read(content):
    return read_export(io.BytesIO(content if isinstance(content, bytes) else content.encode()))


def shape(content):
    """What was read, in a form that can be compared."""
    return [
        [(s.id, s.parent, s.origin.service, s.operation, s.start, s.end) for s in trace.spans]
        for trace in read(content).traces
    ]


def _any_call(children):
    return st.builds(
        lambda service, start, length, below, kind: call(
            service, start, start + length, *below, kind=kind
        ),
        st.sampled_from("abcd"),
        st.integers(0, 20),
        st.integers(0, 40),
        children,
        st.sampled_from(["", "", "server", "client", "producer", "consumer"]),
    )


any_tree = st.recursive(
    _any_call(st.just([])), lambda tree: _any_call(st.lists(tree, max_size=4)), max_leaves=10
)
"""Times are arbitrary, so children are early, late, parallel and too long."""
