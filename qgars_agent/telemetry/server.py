"""`/metrics`, `/status`, `/history`, `/healthz` and `/readyz`."""

import json
import time
from contextlib import AbstractContextManager
from functools import partial
from http import HTTPStatus

from prometheus_client import disable_created_metrics, generate_latest

from qgars_agent.config.address import host_and_port
from qgars_agent.config.model import Settings
from qgars_agent.history.explain import explain
from qgars_agent.history.query import Query
from qgars_agent.history.store import HistoryStore
from qgars_agent.telemetry.http_server import Reply, serve_http
from qgars_agent.telemetry.metrics import Metrics
from qgars_agent.telemetry.settings_report import settings_status
from qgars_agent.telemetry.snapshot import State
from qgars_agent.telemetry.status import status_document

_TEXT = "text/plain; version=0.0.4; charset=utf-8"
# These pages grow with the number of pods.
_COSTLY_PATHS = ("/metrics", "/status")


def respond(path: str, metrics: Metrics, settings: Settings) -> Reply:
    snapshot = metrics.snapshot
    if path == "/metrics":
        return HTTPStatus.OK, _TEXT, generate_latest(metrics.registry)
    if path == "/status":
        in_force = metrics.in_force
        document = status_document(snapshot, in_force.settings)
        document |= settings_status(in_force, metrics.settings_problem)
        return HTTPStatus.OK, "application/json", json.dumps(document).encode()
    if path not in ("/healthz", "/readyz"):
        return (
            HTTPStatus.NOT_FOUND,
            _TEXT,
            b"try /metrics, /status, /history, /healthz or /readyz\n",
        )
    silence = time.monotonic() - snapshot.at
    if silence > settings.stuck_after:
        return HTTPStatus.SERVICE_UNAVAILABLE, _TEXT, b"no epoch for %d s\n" % silence
    if path == "/readyz" and snapshot.state in (State.STARTING, State.STANDING_DOWN):
        text = f"{snapshot.state}: {snapshot.problem}\n"
        return HTTPStatus.SERVICE_UNAVAILABLE, _TEXT, text.encode()
    return HTTPStatus.OK, _TEXT, b"ok\n"


def history_page(store: HistoryStore, query: str) -> Reply:
    try:
        asked = Query.parse(query, store.clock())
    except ValueError as error:
        return HTTPStatus.BAD_REQUEST, _TEXT, f"{error}\n".encode()
    return HTTPStatus.OK, "application/json", json.dumps(explain(store, asked).document()).encode()


def serving(
    metrics: Metrics, settings: Settings, store: HistoryStore | None = None
) -> AbstractContextManager[None]:
    disable_created_metrics()  # type: ignore[no-untyped-call]
    host, port = host_and_port(settings.metrics_address)
    pages = partial(respond, metrics=metrics, settings=settings)
    from_disk = {"/history": partial(history_page, store)} if store else None
    return serve_http(host, port, pages, _COSTLY_PATHS, from_disk)
