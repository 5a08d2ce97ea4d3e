"""The sidecar's gRPC server: binding, health and shutdown."""

import socket
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from qgars_agent.solver.address import Address
from qgars_agent.solver.search import Solve
from qgars_agent.solver.service import SolverService
from qgars_agent.solver.v1 import solver_pb2, solver_pb2_grpc

_SERVICE_NAMES = ["", solver_pb2.DESCRIPTOR.services_by_name["Solver"].full_name]
_OPTIONS = [
    # With port sharing, a second solver would silently take half of the first one's calls.
    ("grpc.so_reuseport", 0),
    ("grpc.http2.bdp_probe", 0),
    # Ten times the largest valid request, so that an oversized model is refused by name.
    ("grpc.max_receive_message_length", 16 << 20),
]
_HEALTH_WORKERS = 1
_GRACE_SECONDS = 1.0


class ListenError(Exception):
    """The address cannot be bound. The message says why."""


class SolverServer:
    """Listens at once, and reports NOT_SERVING until it is given a solver."""

    def __init__(self, address: Address) -> None:
        self._service = SolverService()
        self._health = health.HealthServicer()
        for name in _SERVICE_NAMES:
            self._health.set(name, health_pb2.HealthCheckResponse.NOT_SERVING)
        self._server = grpc.server(ThreadPoolExecutor(_HEALTH_WORKERS), options=_OPTIONS)
        solver_pb2_grpc.add_SolverServicer_to_server(self._service, self._server)  # type: ignore[no-untyped-call]
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        try:
            self._bind(address)
        except (OSError, RuntimeError) as error:
            raise ListenError(getattr(error, "strerror", None) or error) from None
        self._server.start()

    def serve(self, solve: Solve) -> None:
        self._service.solve = solve
        for name in _SERVICE_NAMES:
            self._health.set(name, health_pb2.HealthCheckResponse.SERVING)

    def stop(self) -> None:
        self._health.enter_graceful_shutdown()
        self._server.stop(_GRACE_SECONDS).wait()

    def _bind(self, address: Address) -> None:
        if address.socket_path is None:
            _try_port(address.text)
            self._server.add_insecure_port(address.text)
            return
        _claim_path(address.socket_path)
        self._server.add_insecure_port(address.target)
        # The agent has another UID and no CAP_DAC_OVERRIDE. The folder decides who gets this far.
        address.socket_path.chmod(0o666)


def _try_port(host_and_port: str) -> None:
    """Bind once ourselves, because gRPC's error does not name the cause."""
    host, _, port = host_and_port.rpartition(":")
    family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
    with socket.socket(family) as trial:
        trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        trial.bind((host.strip("[]"), int(port)))


def _claim_path(path: Path) -> None:
    """Remove a dead solver's socket. gRPC would remove a live one's too."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.is_symlink() or path.exists():
        if not stat.S_ISSOCK(path.lstat().st_mode):
            raise OSError("the path exists and is not a socket")
        with socket.socket(socket.AF_UNIX) as probe:
            probe.settimeout(1)
            try:
                probe.connect(str(path))
            except ConnectionRefusedError:
                path.unlink()
            else:
                raise OSError("another process is listening there")
    with socket.socket(socket.AF_UNIX) as trial:
        trial.bind(str(path))
    path.unlink()
