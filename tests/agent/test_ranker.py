from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import grpc
import numpy as np
import pytest

from qgars_agent.agent.ranker import SidecarRanker
from qgars_agent.config.model import Settings
from qgars_agent.solver.client import SolverClient
from qgars_agent.solver.v1 import solver_pb2
from qgars_agent.telemetry.metrics import Metrics
from tests.support.kubelet import wait_for
from tests.support.plain_node import HOG, PlainNode
from tests.support.rig import Rig

WINDOW = np.array([1, 0.5, 0.25])


@contextmanager
def sidecar_answering(answer):
    class Handler(grpc.GenericRpcHandler):
        def service(self, details):
            return grpc.unary_unary_rpc_method_handler(lambda request, context: answer)

    server = grpc.server(ThreadPoolExecutor(1), handlers=[Handler()])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    settings = Settings(epoch=0.5, solver_deadline=0.25)
    metrics, events = Metrics(settings, 0), Events()
    with closing(SolverClient(f"127.0.0.1:{port}")) as client:
        yield SidecarRanker(client, settings, metrics, events), metrics, events
    server.stop(0).wait()


class Events(list):
    def post(self, reason, message, *, warning):
        self.append(reason)


def order(*indices):
    return solver_pb2.RankResponse(order=indices).SerializeToString()


def consulted(ranker, clock=iter(range(10**6))):  # noqa: B008
    ranker(WINDOW, np.array(3))
    ranker.consult(next(clock), period=0.5)
    return ranker(WINDOW, np.array(3)).tolist()


def test_an_answer_is_reused_for_windows_of_its_size():
    with sidecar_answering(order(0, 2, 1)) as (ranker, _, _):
        wait_for(lambda: consulted(ranker) == [0, 2, 1])
        assert ranker(WINDOW / 2, np.array(3)).tolist() == [0, 2, 1]
        assert ranker(WINDOW, np.array(2)).tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("answer", "weights"),
    [(order(0, 1), [10, 0, 0]), (order(1, 0), [10, 10, 10])],
    ids=["the service first", "the jobs first"],
)
def test_at_default_settings_the_sidecars_order_decides_the_weights(tmp_path, answer, weights):
    node = PlainNode(tmp_path / "cgroup")
    pods = [*node.add_contenders(), node.add("other", **HOG, role="batch")]
    with sidecar_answering(answer) as (ranker, metrics, _):
        rig = Rig(node, ranker).run(2)
        wait_for(lambda: answered(rig, ranker, metrics))
        rig.run(3)
    assert [pod.weight for pod in pods] == weights
    assert (rig.metric("trust_lambda") < 0.05) == (0 not in weights)


def answered(rig, ranker, metrics):
    def fallbacks():
        name, value = "qgars_solver_fallbacks_total", metrics.registry.get_sample_value
        return sum(value(name, {"reason": reason}) for reason in ("late", "absent", "invalid"))

    before = fallbacks()
    ranker.consult(rig.run(1).now, period=0.5)
    return fallbacks() == before


@pytest.mark.parametrize(("period", "calls"), [(0.5, 10), (2.5, 2)])
def test_a_slower_loop_asks_less_often(period, calls):
    with sidecar_answering(order(0, 1, 2)) as (ranker, metrics, _):
        for now in np.arange(0, 10, period):
            ranker(WINDOW, np.array(3))
            ranker.consult(now, period)
        assert metrics.registry.get_sample_value("qgars_solve_seconds_count") == calls


@pytest.mark.parametrize("answer", [order(0, 0, 1), order(0, 1), order(7, 8, 9), b"\xff\xff"])
def test_nonsense_falls_back_to_the_sort_with_one_event(answer):
    with sidecar_answering(answer) as (ranker, metrics, events):

        def invalid():
            assert consulted(ranker) == [0, 1, 2]
            name = "qgars_solver_fallbacks_total"
            return metrics.registry.get_sample_value(name, {"reason": "invalid"})

        wait_for(lambda: invalid() >= 8)
        assert events == ["SolverFallback"]
