"""The Rank call: checks a request and hands it to a solver."""

import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import structlog

from qgars_agent.solver.models import (
    BacklogModel,
    GeneralModel,
    Model,
    ModelError,
    as_order,
    check_size,
)
from qgars_agent.solver.search import Search, Solve
from qgars_agent.solver.v1 import solver_pb2, solver_pb2_grpc

DEFAULT_TIME_LIMIT = 10.0
MAX_TIME_LIMIT = 60.0
# The rest of a call's deadline is left for the answer's way back.
_SHARE_OF_DEADLINE = 0.7
_WORKERS = 4

log = structlog.get_logger()


class SolverService(solver_pb2_grpc.SolverServicer):
    def __init__(self) -> None:
        self.solve: Solve | None = None
        self._last_failure: str | None = None

    def Rank(
        self, request: solver_pb2.RankRequest, context: grpc.ServicerContext
    ) -> solver_pb2.RankResponse:
        if self.solve is None:
            context.abort(grpc.StatusCode.UNAVAILABLE, "the solver is still loading")
        try:
            model = _model(request)
            search = _search(request, model.size, context.time_remaining())
            started = time.perf_counter()
            order = self.solve(model, search)
            seconds = time.perf_counter() - started
        except ModelError as error:
            context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error))
        except Exception as error:  # An outside sampler may raise anything.
            failure = f"{type(error).__name__}: {error}"[:500]
            if failure != self._last_failure:
                log.error("solve failed", error=failure)
            self._last_failure = failure
            context.abort(grpc.StatusCode.INTERNAL, failure)
        self._last_failure = None
        return solver_pb2.RankResponse(
            order=order.tolist(), energy=model.energy(order), solve_seconds=seconds
        )

    # Threads of its own, so that long solves cannot hold up the health checks.
    Rank.experimental_thread_pool = ThreadPoolExecutor(_WORKERS)  # type: ignore[attr-defined]


def _model(request: solver_pb2.RankRequest) -> Model:
    if request.HasField("backlog"):
        return BacklogModel(request.backlog.backlog[:], request.backlog.beta)
    if not request.HasField("general"):
        raise ModelError("the request holds no model")
    general, size = request.general, request.general.size
    check_size(size, "the model")
    matrices = {"c": general.cost, "Q": general.interference, "g": general.rank_pairs}
    for name, values in matrices.items():
        if len(values) != size * size:
            raise ModelError(f"{name} holds {len(values)} values; size {size} needs {size * size}")
    return GeneralModel.checked(*(np.reshape(m[:], (size, size)) for m in matrices.values()))


def _search(request: solver_pb2.RankRequest, size: int, time_remaining: float | None) -> Search:
    limit = request.time_limit_seconds or DEFAULT_TIME_LIMIT
    if not 0 < limit <= MAX_TIME_LIMIT:
        raise ModelError(f"time_limit_seconds is {limit:g}; it must be 0 to {MAX_TIME_LIMIT:g}")
    if time_remaining is not None:
        limit = min(limit, _SHARE_OF_DEADLINE * time_remaining)
    warm_start = request.warm_start[:]
    return Search(
        seed=request.seed,
        warm_start=as_order(warm_start, size, "warm_start") if warm_start else None,
        sweeps=request.sweeps,
        reads=request.reads,
        time_limit=limit,
    )
