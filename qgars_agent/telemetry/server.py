"""`/metrics`, `/status`, `/healthz` and `/readyz`."""

import json
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from threading import Thread
from typing import Any

from prometheus_client import disable_created_metrics, generate_latest

from qgars_agent.config.address import host_and_port
from qgars_agent.config.model import Settings
from qgars_agent.telemetry.metrics import Metrics
from qgars_agent.telemetry.snapshot import State
from qgars_agent.telemetry.status import status_document

_TEXT = "text/plain; version=0.0.4; charset=utf-8"


def respond(path: str, metrics: Metrics, settings: Settings) -> tuple[HTTPStatus, str, bytes]:
    snapshot = metrics.snapshot
    if path == "/metrics":
        return HTTPStatus.OK, _TEXT, generate_latest(metrics.registry)
    if path == "/status":
        document = status_document(snapshot, settings)
        return HTTPStatus.OK, "application/json", json.dumps(document).encode()
    if path not in ("/healthz", "/readyz"):
        return HTTPStatus.NOT_FOUND, _TEXT, b"try /metrics, /status, /healthz or /readyz\n"
    silence = time.monotonic() - snapshot.at
    if silence > settings.stuck_after:
        return HTTPStatus.SERVICE_UNAVAILABLE, _TEXT, b"no epoch for %d s\n" % silence
    if path == "/readyz" and snapshot.state in (State.STARTING, State.STANDING_DOWN):
        text = f"{snapshot.state}: {snapshot.problem}\n"
        return HTTPStatus.SERVICE_UNAVAILABLE, _TEXT, text.encode()
    return HTTPStatus.OK, _TEXT, b"ok\n"


@contextmanager
def serving(metrics: Metrics, settings: Settings) -> Iterator[None]:
    disable_created_metrics()  # type: ignore[no-untyped-call]
    host, port = host_and_port(settings.metrics_address)

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            status, content_type, body = respond(self.path.partition("?")[0], metrics, settings)
            with suppress(ConnectionError):
                self.send_response(status)
                self.send_header("Content-Type", content_type)
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

        def log_message(self, format: str, *args: Any) -> None:
            pass

    dual_stack = not host and socket.has_dualstack_ipv6()

    class Server(ThreadingTCPServer):
        address_family = socket.AF_INET6 if dual_stack or ":" in host else socket.AF_INET
        allow_reuse_address = True
        daemon_threads = True

        def server_bind(self) -> None:
            if dual_stack:
                self.socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, False)
            super().server_bind()

    with Server((host, port), Handler) as server:
        Thread(target=server.serve_forever, name="telemetry", daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
