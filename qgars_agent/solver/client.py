"""The agent's side of the contract. An answer is valid if it is a permutation and comes in time."""

from typing import Literal

import grpc
import numpy as np
from grpc_health.v1 import health_pb2, health_pb2_grpc
from numpy.typing import NDArray

from qgars_agent.solver.address import parse_address
from qgars_agent.solver.models import ModelError, as_order
from qgars_agent.solver.v1 import solver_pb2, solver_pb2_grpc

Reason = Literal["late", "absent", "invalid"]

_REASONS: dict[grpc.StatusCode, Reason] = {
    grpc.StatusCode.DEADLINE_EXCEEDED: "late",
    grpc.StatusCode.UNAVAILABLE: "absent",
    grpc.StatusCode.CANCELLED: "absent",
}
_CHANNEL_OPTIONS = [
    ("grpc.enable_http_proxy", 0),
    ("grpc.enable_retries", 0),
    # gRPC's own back-off grows to two minutes.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 500),
    ("grpc.dns_min_time_between_resolutions_ms", 1000),
    ("grpc.service_config_disable_resolution", 1),
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.http2.bdp_probe", 0),
    ("grpc.max_receive_message_length", 1 << 16),
]


class SolverError(Exception):
    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(f"solver {reason}: {detail}")
        self.reason = reason


class SolverClient:
    def __init__(self, address: str) -> None:
        self._channel = grpc.insecure_channel(parse_address(address).target, _CHANNEL_OPTIONS)
        self._solver = solver_pb2_grpc.SolverStub(self._channel)  # type: ignore[no-untyped-call]
        self._check = health_pb2_grpc.HealthStub(self._channel).Check  # type: ignore[attr-defined]

    def rank(
        self,
        backlog: NDArray[np.float64],
        *,
        beta: float,
        seed: int,
        warm_start: NDArray[np.intp] | None,
        timeout: float,
    ) -> NDArray[np.intp]:
        """Return input indices, first rank first, within `timeout` seconds."""
        request = solver_pb2.RankRequest(
            backlog=solver_pb2.BacklogModel(backlog=backlog.tolist(), beta=beta),
            seed=int(seed) % 2**64,
            warm_start=None if warm_start is None else warm_start.tolist(),
        )
        try:
            response = self._solver.Rank(request, timeout=timeout)
        except grpc.RpcError as error:
            detail = f"{error.code().name}: {(error.details() or '')[:200]!r}"
            raise SolverError(_REASONS.get(error.code(), "invalid"), detail) from None
        try:
            return as_order(list(response.order), len(backlog), "the order")
        except ModelError as error:
            raise SolverError("invalid", str(error)) from None

    def healthy(self, timeout: float) -> bool:
        try:
            response = self._check(health_pb2.HealthCheckRequest(), timeout=timeout)
        except grpc.RpcError:
            return False
        return bool(response.status == health_pb2.HealthCheckResponse.SERVING)

    def close(self) -> None:
        self._channel.close()
