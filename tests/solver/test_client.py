"""The client against servers that misbehave."""

import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import grpc
import numpy as np
import pytest

from qgars_agent.solver.client import SolverClient, SolverError
from qgars_agent.solver.v1.solver_pb2 import RankResponse


def rank(address, timeout=60):
    with closing(SolverClient(address)) as client:
        backlog = np.array([0.01, 0.01, 0.0])
        return client.rank(backlog, beta=0.5, seed=-1, warm_start=None, timeout=timeout).tolist()


def reason(address, timeout=60):
    with pytest.raises(SolverError) as failure:
        rank(address, timeout)
    return failure.value.reason


def answering(*order):
    return lambda request, context: RankResponse(order=order).SerializeToString()


@pytest.fixture
def serve():
    server = grpc.server(ThreadPoolExecutor(1))

    def start(handler):
        methods = {"Rank": grpc.unary_unary_rpc_method_handler(handler)}
        server.add_generic_rpc_handlers(
            [grpc.method_handlers_generic_handler("qgars.solver.v1.Solver", methods)]
        )
        port = server.add_insecure_port("127.0.0.1:0")
        server.start()
        return f"127.0.0.1:{port}"

    yield start
    server.stop(0).wait()


@pytest.mark.parametrize("order", [[0, 1, 2], [0, 2, 1], [2, 0, 1]])
def test_any_permutation_is_taken_and_no_proxy_is(serve, monkeypatch, order):
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        monkeypatch.setenv("grpc_proxy", f"http://127.0.0.1:{refusing.getsockname()[1]}")
        monkeypatch.setenv("no_grpc_proxy", "nothing.invalid")
        assert rank(serve(answering(*order))) == order


@pytest.mark.parametrize(
    "handler",
    [
        answering(),
        answering(0, 1),
        answering(0, 0, 1),
        answering(0, 1, 3),
        answering(0, 1, 2, 3),
        answering(*range(100_000)),
        lambda request, context: b"\xff\xff\xff",
        lambda request, context: context.abort(grpc.StatusCode.INTERNAL, "broken"),
    ],
)
def test_invalid(serve, handler):
    assert reason(serve(handler)) == "invalid"


def test_late(serve):
    release = threading.Event()
    assert reason(serve(lambda *_: release.wait(120) and b""), timeout=0.1) == "late"
    release.set()


def test_a_socket_that_never_speaks_is_late(socket_path):
    with socket.socket(socket.AF_UNIX) as mute:
        mute.bind(str(socket_path))
        mute.listen()
        assert reason(f"unix:{socket_path}", timeout=0.1) == "late"


def test_absent(socket_path):
    assert reason(f"unix:{socket_path}") == "absent"


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("", "expected unix:PATH"),
        ("/run/solver.sock", "expected unix:PATH"),
        ("http://localhost:1", "expected unix:PATH"),
        ("unix:", "must follow"),
        ("unix:/" + "x" * 200, "at most"),
        ("localhost:0", "1 to 65535"),
        ("localhost:65536", "1 to 65535"),
        ("[nonsense]:1", "nonsense"),
    ],
)
def test_bad_addresses(address, message):
    with pytest.raises(ValueError, match=message):
        SolverClient(address)


def test_the_probe_fails_without_a_solver_and_imports_no_numba(socket_path):
    command = ["-X", "importtime", "-m", "qgars_agent", "solver", "--check", f"unix:{socket_path}"]
    probe = subprocess.run([sys.executable, *command], capture_output=True, text=True)
    assert probe.returncode == 1
    assert "no solver is serving" in probe.stderr
    assert "qgars_agent.solver.client" in probe.stderr
    assert "numba" not in probe.stderr
