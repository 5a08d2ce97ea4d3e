"""The `kubernetes` client as a stream of bytes.

Only its `ApiClient` is used, and only once it is needed: the typed `CoreV1Api` loads every model
class, which would double the agent's memory.
"""

import socket
import threading
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, nullcontext
from http.client import HTTPException
from typing import Any

from qgars_agent.kube.connection import StatusError, check_size, shut_down, translate
from qgars_agent.kube.endpoint import Endpoint
from qgars_agent.kube.keepalive import Keepalive

# Two threads that import the client at once can leave it broken for the life of the process.
_IMPORT_LOCK = threading.Lock()


class KubeClient:
    """Stands in for a `Connection`, with the same deadlines, size limits and errors."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self._client: Any = None
        self.sock: socket.socket | None = None

    def stream(
        self,
        path: str,
        *,
        timeout: float,
        limit: int | None = None,
        keepalive: Keepalive | None = None,
    ) -> Generator[bytes, None, None]:
        with _IMPORT_LOCK:
            from kubernetes.client import ApiException
            from urllib3.exceptions import HTTPError

            client = self._client = self._client or self._new_client()
        allowance = _Allowance(timeout, self.interrupt)
        url, headers = self.endpoint.url + path, self.endpoint.headers()
        whole = False
        try:
            with allowance.spending():
                reply = client.call_api("GET", url, headers, _request_timeout=timeout).response
            with reply:
                if reply.status != 200:
                    raise StatusError(self.endpoint, reply.status)
                check_size(self.endpoint, reply.length_remaining or 0, limit)
                if keepalive and self.sock:
                    keepalive.apply(self.sock)
                yield b""
                size = 0
                while True:
                    with nullcontext() if keepalive else allowance.spending():
                        block = reply.read1(2**16, decode_content=False)
                    if not block:
                        break
                    size += len(block)
                    check_size(self.endpoint, size, limit)
                    yield block
            whole = True
        except (ApiException, HTTPError, HTTPException, OSError) as error:
            raise translate(self.endpoint, _root_cause(error), timeout) from None
        finally:
            if not whole:
                self.close()

    def interrupt(self) -> None:
        shut_down(self.sock)

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            client.close()
        if self.sock:
            self.sock.close()

    def _new_client(self) -> Any:
        from kubernetes.client import ApiClient, Configuration

        configuration = Configuration(host=self.endpoint.url)
        configuration.proxy = None  # It would otherwise come from the environment.
        configuration.retries = False  # Also turns redirects off.
        configuration.connection_pool_maxsize = 1
        client = ApiClient(configuration)
        pools = client.rest_client.pool_manager
        if self.endpoint.tls:
            pools.connection_pool_kw["ssl_context"] = self.endpoint.tls_context()
        pool = pools.connection_from_url(self.endpoint.url)
        owner = self

        class Interruptible(pool.ConnectionCls):  # type: ignore[misc,name-defined]
            def getresponse(self) -> Any:
                owner.sock = self.sock
                return super().getresponse()

        pool.ConnectionCls = Interruptible
        return client


class _Allowance:
    """The time left for waiting on one reply. The client's time-out starts again with each byte."""

    def __init__(self, seconds: float, interrupt: Callable[[], None]) -> None:
        self._left = seconds
        self._interrupt = interrupt

    @contextmanager
    def spending(self) -> Iterator[None]:
        began, timer = time.monotonic(), threading.Timer(self._left, self._interrupt)
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            self._left -= time.monotonic() - began
            # An interrupted read ends in any error, or as if the reply were whole.
            if self._left <= 0:
                raise TimeoutError


def _root_cause(error: BaseException) -> BaseException:
    """The socket or TLS error that the client and urllib3 have wrapped."""
    while not isinstance(error, OSError):
        inner = error.__cause__ or error.__context__
        if inner is None:
            break
        error = inner
    return error
