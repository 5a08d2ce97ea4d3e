from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qgars_agent.lab.sim.engine import Engine
from qgars_agent.lab.sim.replay import MAX_TRACE_SPANS, Replay, predict
from qgars_agent.lab.sim.schedulers import EqualShares
from qgars_agent.lab.sim.workload import Workload
from qgars_agent.traces.span import TraceError
from qgars_agent.traces.workflows import to_workflow
from tests.traces.samples import call, read, zipkin

TEXT = Path(__file__).with_name("spans.csv").read_text("utf-8")
NEZHA = Path(__file__).parents[3] / "shared/data/workloads/nezha_trainticket_spans.csv"
quick = settings(max_examples=80, derandomize=True, deadline=None, database=None)


def load(content):
    return [to_workflow(trace) for trace in read(content).traces]


def alone(workflow):
    """The engine after running it with a node for each task."""
    times, count = np.array([task.milliseconds for task in workflow.tasks]), len(workflow.tasks)
    placed = (np.zeros(1), np.ones(1), np.zeros(count, int), np.arange(count), times, times)
    engine = Engine(Workload(count, *placed, np.array(workflow.edges)), EqualShares())
    engine.run()
    return engine


def test_a_trace_worked_out_by_hand():
    first, second = load(TEXT)
    assert [task.milliseconds for task in first.tasks] == [2, 6, 6, 7, 4]
    assert [task.milliseconds for task in second.tasks] == [1, 5, 3]
    # The two calls overlap, the commit follows both, and the root's rest comes last.
    assert alone(first).finish_time == pytest.approx([2, 19, 8, 9, 13])


def test_a_name_spelt_in_two_ways_is_one_service():
    assert load(TEXT.replace("café", "Cafe\u0301", 1)) == load(TEXT)


def test_a_code_page_gives_the_same_systems():
    ours, theirs = (
        Replay(read(TEXT.encode(encoding)).traces)(np.random.default_rng(0))
        for encoding in ("utf-8", "cp1252")
    )
    np.testing.assert_equal(vars(ours), vars(theirs))


def test_two_wide_fan_outs_need_few_edges_and_keep_their_order():
    calls = [call("a", 0, 1 + i / 100) for i in range(100)] + [call("b", 3, 4)] * 100
    (workflow,) = load(zipkin(call("root", 0, 4, *calls)))
    assert len(workflow.edges) < 5 * len(calls)
    # The slowest of the first, one of the second, and the root's own 1.01 ms between them.
    assert alone(workflow).finish_time.max() == pytest.approx(4, abs=0.01)


def test_rounds_of_parallel_calls_need_few_edges_and_keep_their_order():
    calls = [call(f"db{i}", start, start + 1 + i / 100) for start in (0, 2, 4) for i in range(32)]
    (workflow,) = load(zipkin(call("root", 0, 5.31, *calls)))
    assert len(workflow.edges) < 4 * len(calls)
    # The slowest of each round, and the root's own time between them.
    assert alone(workflow).finish_time.max() == pytest.approx(5.31, abs=0.01)


def test_runs_are_made_in_parts_whose_edges_fit_in_memory():
    # Each call follows another 30, as in a pool of workers.
    calls = [call("a", i, i + 29.5) for i in range(300)]
    replay = Replay(read(zipkin(call("root", 0, 330, *calls))).traces)
    edges = len(replay(np.random.default_rng(0)).edges)
    assert edges > 150_000
    assert 1_000_000 < replay.runs_in_memory * edges <= 2_000_000


def test_a_trace_too_large_to_simulate_is_left_out():
    large = call("root", 0, 9, *[call("a", 1, 2)] * MAX_TRACE_SPANS)
    traces = read(zipkin(large, call("root", 0, 9))).traces
    replay = Replay(traces)
    assert replay.counts["traces"] == 1
    assert "left out" in replay.notes[0]
    with pytest.raises(TraceError, match="every trace has over"):
        Replay(traces[:1])


@quick
@given(st.lists(st.tuples(st.integers(0, 8), st.integers(0, 4)), min_size=1, max_size=7))
def test_a_sibling_waits_for_exactly_those_that_ended_before_it(calls):
    calls = sorted((start, start + length) for start, length in calls)
    (workflow,) = load(zipkin(call("s", -1, 99, *(call("s", *each) for each in calls))))
    reach = np.zeros((len(calls) + 2,) * 2, int)
    reach[tuple(np.array(workflow.edges).T)] = 1
    waits = sum(np.linalg.matrix_power(reach, n) for n in range(1, 9))[2:, 2:] > 0
    expected = [[i < j and a[1] <= b[0] for j, b in enumerate(calls)] for i, a in enumerate(calls)]
    assert waits.tolist() == expected


def test_a_prediction_never_sees_its_own_trace():
    duration, kind, trace = np.array([[1, 3, 8, 20, 50], [0, 0, 0, 0, 1], [0, 0, 1, 2, 2]])
    assert predict(duration.astype(float), kind, trace).tolist() == [14, 14, 8, 4, 8]


@pytest.mark.skipif(not NEZHA.exists(), reason="the Nezha spans are not beside the checkout")
def test_real_requests_take_their_recorded_time_when_alone():
    traces = read(NEZHA.read_bytes()).traces
    assert Replay(traces).counts == {"spans": 4595, "traces": 62, "services": 28}
    for trace in traces[::6]:
        start, end, workflow = trace.roots[0].start, trace.roots[0].end, to_workflow(trace)
        assert alone(workflow).finish_time.max() == pytest.approx((end - start) / 1e6, rel=0.1)
