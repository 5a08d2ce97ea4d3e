"""Recorded workflows, sent again at a load where scheduling matters."""

from collections import defaultdict
from collections.abc import Hashable, Iterable

import numpy as np
from numpy.random import Generator

from qgars_agent.lab.sim.generators import LOAD, SLA_TIERS
from qgars_agent.lab.sim.workload import Workload
from qgars_agent.policy.arrays import Floats, Ints
from qgars_agent.traces.span import TraceError
from qgars_agent.traces.trees import Trace
from qgars_agent.traces.workflows import to_workflow

_REQUESTS, _NODES = 24, 4
_TASKS_IN_MEMORY, _EDGES_IN_MEMORY = 600_000, 2_000_000
MAX_TRACE_SPANS = 10_000
"""The engine visits every ready task at each event, so a wide trace costs its square."""


class Replay:
    """A run draws traces, their SLA weights and Poisson arrivals. Times are in milliseconds."""

    def __init__(self, traces: list[Trace]) -> None:
        given, traces = len(traces), [t for t in traces if len(t.spans) <= MAX_TRACE_SPANS]
        too_large = f"over {MAX_TRACE_SPANS:,} spans, which is the limit for a simulation"
        if not traces:
            raise TraceError(f"every trace has {too_large}")
        left_out = given - len(traces)
        self.notes = [f"traces left out for having {too_large}: {left_out:,}"] if left_out else []
        workflows = [to_workflow(trace) for trace in traces]
        tasks = [task for workflow in workflows for task in workflow.tasks]
        self._sizes = np.array([len(workflow.tasks) for workflow in workflows])
        self._starts = np.cumsum(self._sizes) - self._sizes
        self._edges = [np.array(w.edges, np.intp).reshape(-1, 2) for w in workflows]
        self._duration = np.array([task.milliseconds for task in tasks])

        trace = np.repeat(np.arange(len(workflows)), self._sizes)
        kind = _number((task.service, task.step) for task in tasks)
        self._predicted = predict(self._duration, kind, trace)
        service = _number(task.service for task in tasks)
        self._node = _spread(np.asarray(np.bincount(service, self._duration), float))[service]
        busiest = np.bincount(self._node, self._duration).max() / len(workflows)
        self._mean_gap = float(busiest / LOAD)

        spans = sum(len(each.spans) for each in traces)
        self.counts = {"spans": spans, "traces": len(workflows), "services": len(set(service))}
        edges = sum(map(len, self._edges)) / len(workflows)
        fitting = min(_TASKS_IN_MEMORY / self._sizes.mean(), _EDGES_IN_MEMORY / max(edges, 1))
        self.runs_in_memory = max(1, int(fitting / _REQUESTS))

    def __call__(self, rng: Generator) -> Workload:
        traces = rng.integers(len(self._sizes), size=_REQUESTS)
        sizes = self._sizes[traces]
        starts = np.cumsum(sizes) - sizes
        tasks = np.repeat(self._starts[traces] - starts, sizes) + np.arange(sizes.sum())
        return Workload(
            nodes=_NODES,
            release=np.cumsum(rng.exponential(self._mean_gap, _REQUESTS)),
            weight=rng.choice(SLA_TIERS, _REQUESTS),
            workflow=np.repeat(np.arange(_REQUESTS), sizes),
            node=self._node[tasks],
            predicted=self._predicted[tasks],
            duration=self._duration[tasks],
            edges=np.concatenate([self._edges[t] + starts[i] for i, t in enumerate(traces)]),
        )


def predict(duration: Floats, kind: Ints, trace: Ints) -> Floats:
    """The mean of the same step in the other traces, or else the file's median task."""
    own = _number(zip(kind.tolist(), trace.tolist(), strict=True))
    others = np.bincount(kind)[kind] - np.bincount(own)[own]
    total = np.bincount(kind, duration)[kind] - np.bincount(own, duration)[own]
    mean = np.maximum(total / np.maximum(others, 1), duration.min())
    return np.where(others > 0, mean, np.median(duration))


def _spread(work: Floats) -> Ints:
    """Each service's node: the heaviest first, to the node with the least work."""
    load, node = np.zeros(_NODES), np.zeros(len(work), np.intp)
    for service in np.argsort(-work, kind="stable"):
        node[service] = load.argmin()
        load[node[service]] += work[service]
    return node


def _number(keys: Iterable[Hashable]) -> Ints:
    numbers: dict[Hashable, int] = defaultdict(lambda: len(numbers))
    return np.array([numbers[key] for key in keys], np.intp)
