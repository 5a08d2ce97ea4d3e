import json
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from qgars_agent.traces.critical_path import critical_path
from qgars_agent.traces.trees import descend
from qgars_agent.traces.workflows import to_workflow
from tests.traces.samples import any_tree, call, jaeger, quick, read, zipkin, zipkin_spans


def held(content):
    """Milliseconds of the first trace's critical path, by service."""
    time = Counter()
    for origin, nanoseconds in critical_path(read(content).traces[0].roots[0]):
        time[origin.service] += nanoseconds / 1e6
    return time


def rpc(service, start, end, *children, skew=0):
    server = call(service, start + 1 + skew, end - 1 + skew, *children, kind="server")
    return call("a", start, end, server, kind="client")


CASES = {
    "in sequence": ([call("b", 10, 40), call("c", 40, 90)], {"a": 20, "b": 30, "c": 50}),
    "in parallel": ([call("b", 10, 40), call("c", 12, 90)], {"a": 22, "c": 78}),
    "a slight overlap": ([call("b", 10, 42), call("c", 40, 90)], {"a": 20, "b": 30, "c": 50}),
    "nested": ([call("b", 10, 90, call("c", 20, 50))], {"a": 20, "b": 50, "c": 30}),
    "outlives its parent": ([call("b", 10, 40), call("c", 50, 400)], {"a": 70, "b": 30}),
    "sent and forgotten": ([call("b", 10, 40), rpc("c", 90, 130)], {"a": 70, "b": 30}),
    "a quick consumer": (
        [call("b", 10, 40), call("c", 20, 90, kind="consumer")],
        {"a": 70, "b": 30},
    ),
    "below a producer": ([call("a", 10, 90, call("c", 20, 80), kind="producer")], {"a": 100}),
    "retried": ([rpc("b", 0, 30), rpc("b", 50, 100)], {"a": 20, "b": 80}),
    "queued before its span began": (
        [call("a", 10, 90, call("b", 80, 88, kind="server"), kind="client")],
        {"a": 20, "b": 80},
    ),
    "a client span around work of its own": (
        [call("a", 10, 90, call("a", 20, 30), kind="client")],
        {"a": 100},
    ),
    "timed out, then retried": (
        [call("a", 0, 30, call("b", 1, 500, kind="server"), kind="client"), rpc("c", 30, 100)],
        {"b": 30, "c": 70},
    ),
    "skewed servers": (
        [rpc("b", 0, 50, call("d", 5010, 5020), skew=5000), rpc("c", 50, 100, skew=-700)],
        {"b": 40, "c": 50, "d": 10},
    ),
    "the parent's clock is ahead": (
        [call("b", -990, -960), call("c", -960, -910)],
        {"a": 20, "b": 30, "c": 50},
    ),
    "it is a little ahead": ([call("b", -20, 10), call("c", 10, 60)], {"a": 20, "b": 30, "c": 50}),
    "the only child is late": ([call("b", 40, 130)], {"a": 10, "b": 90}),
    "an untraced database": ([call("a", 10, 70, kind="client", peer="db")], {"a": 40, "db": 60}),
    "a driver that records its own steps": (
        [call("a", 10, 70, call("a", 10, 15), kind="client", peer="db")],
        {"a": 45, "db": 55},
    ),
    "a callee that gives no kind": (
        [call("a", 10, 90, call("b", 80, 88), kind="client")],
        {"a": 20, "b": 80},
    ),
    "a call that decodes its answer": (
        [call("a", 10, 90, call("b", 70, 80, kind="server"), call("a", 85, 90), kind="client")],
        {"a": 25, "b": 75},
    ),
    "a lost span": (
        [call("b", 10, 90, call("x", 15, 85, call("c", 20, 80), call("d", 30, 40), lost=True))],
        {"a": 20, "b": 20, "c": 60},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_path_worked_out_by_hand(case):
    children, expected = CASES[case]
    assert held(zipkin(call("a", 0, 100, *children))) == expected


def test_the_request_after_a_redirect_is_not_taken_for_skew():
    later = call("c", 300, 350, kind="server")
    assert held(zipkin(call("a", 0, 100, rpc("b", 10, 40), later, kind="server"))) == {
        "a": 70,
        "b": 30,
    }


def test_jaegers_follows_from_is_not_waited_for():
    content = jaeger(call("a", 0, 100, call("b", 10, 90)))
    assert held(content.replace("CHILD_OF", "FOLLOWS_FROM")) == {"a": 100}


@pytest.mark.parametrize("order", [1, -1])
def test_zipkins_shared_ids_give_the_same_path(order):
    spans = zipkin_spans(call("a", 0, 100, rpc("b", 10, 90, call("b", 20, 60, call("c", 30, 50)))))
    _, client, server, inner, _ = spans
    server |= {"id": client["id"], "parentId": client["parentId"], "shared": True}
    inner["parentId"] = client["id"]
    spans.append({"traceId": client["traceId"], "id": client["id"], "tags": {"late": "tag"}})
    assert held(json.dumps(spans[::order])) == {"a": 20, "b": 60, "c": 20}


def test_a_batch_sent_twice_counts_once():
    export = read(json.dumps(zipkin_spans(call("a", 0, 9, call("b", 1, 2))) * 2))
    assert len(export.traces[0].spans) == 2
    assert export.notes == ["repeated spans, counted once: 2"]


def test_a_trace_without_its_root_is_used_only_if_it_starts_at_an_entry_point():
    inner = call("b", 2, 3)
    from_browser = call("browser", 0, 9, call("a", 1, 8, inner), lost=True)
    export = read(zipkin(from_browser, call("a", 1, 8, inner, lost=True)))
    assert [len(trace.spans) for trace in export.traces] == [2]
    assert [note[-3:] for note in export.notes] == [": 1", ": 1"]


@quick
@given(any_tree, st.randoms(use_true_random=False))
def test_a_path_fills_its_root_whatever_is_lost_or_skewed(tree, random):
    root, *rest = zipkin_spans(tree)
    spans = [root, *(span for span in rest if random.random() < 0.7)]
    (trace,) = read(json.dumps(spans)).traces
    assert sorted(s.id for s in descend(trace.roots)) == sorted(s["id"] for s in spans)
    stretches = [length for _, length in critical_path(trace.roots[0])]
    assert min(stretches, default=0) >= 0
    assert sum(stretches) == root["duration"] * 1000
    assert held(json.dumps(random.sample(spans, len(spans)))) == held(json.dumps(spans))


@quick
@given(st.integers(-10_000, 10_000), st.integers(-10_000, 10_000))
def test_no_skew_between_hosts_changes_a_path_of_calls(first, second):
    tree = call("a", 0, 100, rpc("b", 0, 30, skew=first), rpc("c", 40, 100, skew=second))
    assert held(zipkin(tree)) == {"a": 10, "b": 30, "c": 60}


def test_depth_needs_no_recursion():
    depth, tree = 5000, call("leaf", 5000, 5001)
    for level in reversed(range(depth)):
        tree = call("a", level, 2 * depth + 1 - level, tree)
    assert held(zipkin(tree)) == {"a": 2 * depth - 2, "leaf": 3}
    assert len(to_workflow(read(zipkin(tree)).traces[0]).tasks) == 2 * depth + 1
