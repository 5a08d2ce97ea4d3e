"""Real `qgars solver` processes."""

import json
import os
import shutil
import signal
import socket
import stat
from contextlib import suppress
from pathlib import Path

import grpc
import numpy as np
import pytest
from click.testing import CliRunner
from grpc_health.v1 import health_pb2, health_pb2_grpc
from numba.core.caching import InTreeCacheLocator

from qgars_agent.cli import main
from qgars_agent.solver.address import parse_address
from qgars_agent.solver.client import SolverError
from qgars_agent.solver.kernel import backlog
from qgars_agent.solver.models import BacklogModel
from qgars_agent.solver.search import Search
from qgars_agent.solver.sqa import solve
from qgars_agent.solver.v1.solver_pb2 import RankRequest
from qgars_agent.solver.v1.solver_pb2_grpc import SolverStub

BACKLOG = np.random.default_rng(0).random(24) * 0.01
MODEL = {"backlog": BACKLOG, "beta": 0.5}
GENERAL = {
    "size": 2,
    "cost": [1, 2, 1, 9],
    "interference": [0, 0, 5, 0],
    "rank_pairs": [0, 2, 0, 0],
}
ENDLESS = 2**32 - 1


def connect(sidecar):
    return grpc.insecure_channel(parse_address(sidecar.address).target)


def call(sidecar, timeout=60, **fields):
    with connect(sidecar) as channel:
        return SolverStub(channel).Rank(RankRequest(**fields), timeout=timeout)


def rank(client, values=BACKLOG):
    return client.rank(values, beta=0.5, seed=3, warm_start=None, timeout=60).tolist()


def events(log):
    return [json.loads(line) for line in log.splitlines()]


def test_both_forms_are_served(sidecar):
    assert rank(sidecar.client) == solve(BacklogModel(BACKLOG, 0.5), Search(3)).tolist()
    assert rank(sidecar.client, np.zeros(3)) == [0, 1, 2]
    assert rank(sidecar.client, np.ones(1)) == [0]
    answer = call(sidecar, general=GENERAL)
    assert (answer.order, answer.energy) == ([0, 1], 10)
    assert CliRunner().invoke(main, ["solver", "--check", sidecar.address]).exit_code == 0


def test_the_warm_start_is_matched(sidecar):
    good = call(sidecar, backlog=MODEL, sweeps=1000)
    assert call(sidecar, backlog=MODEL, sweeps=1, reads=1).energy > good.energy
    warm = call(sidecar, backlog=MODEL, sweeps=1, reads=1, warm_start=good.order)
    assert warm.energy <= good.energy


def test_the_best_so_far_arrives_before_the_calls_deadline(sidecar):
    assert 0 < call(sidecar, timeout=3, backlog=MODEL, reads=ENDLESS).solve_seconds < 3


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({}, "no model"),
        ({"backlog": {"beta": 0.5}}, "empty"),
        ({"backlog": {"backlog": [1, np.nan], "beta": 0.5}}, "backlog[1] is nan"),
        ({"backlog": {"backlog": [-1], "beta": 0.5}}, "backlog[0] is -1"),
        ({"backlog": {"backlog": [1] * 257, "beta": 0.5}}, "257 items"),
        ({"backlog": {"backlog": [1]}}, "beta is 0"),
        ({"general": {}}, "empty"),
        ({"general": {"size": 1000}}, "1000 items"),
        ({"general": {**GENERAL, "cost": [1]}}, "c holds 1 values"),
        ({"general": {**GENERAL, "rank_pairs": [0, np.inf, 0, 0]}}, "g[0][1] is inf"),
        ({"general": GENERAL, "warm_start": [0, 2]}, "warm_start is not a permutation"),
        ({"general": GENERAL, "time_limit_seconds": np.nan}, "time_limit_seconds is nan"),
        ({"backlog": {"backlog": [1] * 600_000, "beta": 0.5}}, "600000 items"),
    ],
)
def test_bad_requests(sidecar, fields, message):
    with pytest.raises(grpc.RpcError) as failure:
        call(sidecar, **fields)
    assert failure.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert message in failure.value.details()


def test_any_user_may_use_the_socket(sidecar):
    assert stat.S_IMODE(parse_address(sidecar.address).socket_path.stat().st_mode) == 0o666


def test_what_is_not_ours_is_left_alone(sidecar, start_sidecar, socket_path):
    socket_path.write_text("precious")
    with socket.create_server(("127.0.0.1", 0), reuse_port=True) as taken:
        for address, cause in [
            (sidecar.address, "another process is listening"),
            (f"unix:{socket_path}", "not a socket"),
            (f"127.0.0.1:{taken.getsockname()[1]}", "already in use"),
        ]:
            second = start_sidecar(address)
            assert cause in events(second.finish(terminate=False)[1])[0]["cause"]
            assert second.process.returncode == 1
    assert socket_path.read_text() == "precious"
    assert rank(sidecar.client)


def test_restart_after_a_crash_and_stop_while_busy(start_sidecar, socket_path):
    first = start_sidecar(f"unix:{socket_path}").ready()
    answer = rank(first.client)
    first.process.kill()
    first.process.wait()
    assert socket_path.exists()
    with pytest.raises(SolverError, match="absent"):
        rank(first.client)

    second = start_sidecar(first.address)
    second.client = first.client
    assert rank(second.ready().client) == answer
    with connect(second) as channel:
        endless = RankRequest(backlog=MODEL, reads=ENDLESS, time_limit_seconds=60)
        calls = [SolverStub(channel).Rank.future(endless) for _ in range(5)]
        health = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), 30)
        assert health.status == health.SERVING
        log = second.finish()[1]
        assert all(pending.exception() for pending in calls)
    assert [line["event"] for line in events(log)] == [
        "solver serving",
        "annealer loaded",
        "solver stopped",
    ]
    assert second.process.returncode == 0
    assert not socket_path.exists()


def test_a_read_only_cache_is_used(start_sidecar, socket_path, tmp_path):
    # Root writes anywhere, unless it gives up the right to.
    prefix = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    if prefix and not shutil.which("setpriv"):
        pytest.skip("root needs setpriv to be refused a write")
    cache = tmp_path / InTreeCacheLocator.get_suitable_cache_subpath(backlog.__file__)
    shutil.copytree(backlog.rank_rows.stats.cache_path, cache)
    cache.chmod(0o555)
    env = {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"}
    sidecar = start_sidecar(f"unix:{socket_path}", "--preload", env=env, prefix=prefix).ready()
    assert "scipy" not in Path(f"/proc/{sidecar.process.pid}/maps").read_text().replace(
        "libscipy_openblas", ""
    )
    assert sidecar.finish()[0].count(f"data loaded from '{cache}") == 2


def test_without_a_cache_it_compiles_for_any_cpu_and_answers_the_same(
    sidecar, start_sidecar, socket_path
):
    env = {"NUMBA_CACHE_DIR": f"{os.devnull}/cache", "NUMBA_CPU_NAME": "generic"}
    cold = start_sidecar(f"unix:{socket_path}", "--preload", env=env)
    with connect(cold) as channel:
        check = health_pb2_grpc.HealthStub(channel).Check
        health = check(health_pb2.HealthCheckRequest(), timeout=120, wait_for_ready=True)
    assert health.status == health.NOT_SERVING
    assert rank(cold.ready().client) == rank(sidecar.client)
    assert events(cold.finish()[1])[0]["event"] == "compiled code not cached"


def test_an_outside_sampler_over_tcp(start_sidecar):
    pytest.importorskip("dwave.samplers")
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    flags = ["--sampler", "dwave.samplers:SimulatedAnnealingSampler"]
    sidecar = start_sidecar(address, *flags, "--sampler-option", "num_reads=20").ready()
    assert rank(sidecar.client, np.array([0.02, 0.01, 0])) == [0, 2, 1]
    assert call(sidecar, general=GENERAL).energy == 10
    with pytest.raises(SolverError, match=r"INVALID_ARGUMENT.*at most 100"):
        rank(sidecar.client, np.ones(101))


def test_a_sampler_that_does_not_load_ends_the_process(start_sidecar, socket_path):
    sidecar = start_sidecar(f"unix:{socket_path}", "--sampler", "nonsense")
    assert "MODULE:CLASS" in events(sidecar.finish(terminate=False)[1])[0]["cause"]
    assert sidecar.process.returncode == 1


def test_no_other_thread_can_take_a_stop_signal(start_sidecar, socket_path):
    sidecar = start_sidecar(f"unix:{socket_path}", env={"OPENBLAS_NUM_THREADS": "2"}).ready()
    pid, masks = sidecar.process.pid, []
    for thread in Path(f"/proc/{pid}/task").iterdir():
        # gRPC's threads come and go.
        with suppress(FileNotFoundError, ProcessLookupError):
            mask = int((thread / "status").read_text().partition("SigBlk:")[2].split()[0], 16)
            if thread.name != str(pid):
                masks.append(mask)
    assert masks
    assert all(mask >> (signal.SIGTERM - 1) & 1 for mask in masks)
