"""A running agent's `/status`, for the operator's tools."""

from typing import Any

from qgars_agent.config.address import host_and_port
from qgars_agent.kube.connection import Connection
from qgars_agent.kube.endpoint import Endpoint
from qgars_agent.kube.errors import SourceError
from qgars_agent.kube.list_reply import MAX_REPLY_BYTES, decode

_TIMEOUT = 5.0
# The address is the one that the agent listens on, which may mean every interface.
_LOOPBACK = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}


def fetch_status(metrics_address: str) -> dict[str, Any]:
    host, port = host_and_port(metrics_address)
    connection = Connection(Endpoint("the agent", False, _LOOPBACK.get(host, host), port, ""))
    try:
        status = decode(connection.fetch("/status", timeout=_TIMEOUT, limit=MAX_REPLY_BYTES))
    finally:
        connection.close()
    if isinstance(status, dict) and "state" in status:
        pods = status.get("pods")
        if isinstance(pods, list) and all(isinstance(pod, dict) for pod in pods):
            return status
    raise SourceError("bad_reply", f"{connection.endpoint.url} is not a Q-GARS agent")
