"""One kept-alive HTTP connection, with a deadline on the whole of each request.

It is built on `http.client`, which knows no proxies or redirects. Its time-outs, like urllib3's,
bound only the wait for the next byte, so a reply that drips would hold a request for ever.
"""

import io
import socket
import ssl
import time
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from http.client import HTTPConnection, HTTPException, HTTPResponse, IncompleteRead
from typing import Any

from qgars_agent.kube.endpoint import Endpoint
from qgars_agent.kube.errors import SourceError, UnknownIssuerError
from qgars_agent.kube.keepalive import Keepalive

_BLOCK = 2**16
# OpenSSL's X509_V_ERR_HOSTNAME_MISMATCH and X509_V_ERR_IP_ADDRESS_MISMATCH.
_NAME_MISMATCH = (62, 64)
# X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT, _SELF_SIGNED_CERT_IN_CHAIN and
# _UNABLE_TO_GET_ISSUER_CERT_LOCALLY.
_UNKNOWN_ISSUER = (18, 19, 20)


class StatusError(SourceError):
    def __init__(self, endpoint: Endpoint, status: int) -> None:
        kind = {401: "unauthorized", 403: "forbidden"}.get(status, "http_status")
        note = ", and redirects are not followed" if 300 <= status < 400 else ""
        super().__init__(kind, f"{endpoint} answered HTTP {status}{note}")
        self.status = status


class _DeadlineSocket(io.RawIOBase):
    """A socket as `http.client` uses one, whose every wait ends at `deadline`, if set."""

    def __init__(self, sock: socket.socket, deadline: float) -> None:
        self.sock = sock
        self.deadline: float | None = deadline

    def sendall(self, data: bytes) -> None:
        self._limit_wait()
        self.sock.sendall(data)

    def readinto(self, buffer: Any) -> int:
        self._limit_wait()
        return self.sock.recv_into(buffer)

    def _limit_wait(self) -> None:
        if self.deadline is not None:
            self.sock.settimeout(_time_left(self.deadline))

    def readable(self) -> bool:
        return True

    def makefile(self, mode: str) -> io.BufferedReader:
        return io.BufferedReader(self, _BLOCK)

    def close(self) -> None:
        """Does nothing: `Connection` owns the socket, which outlives each reply."""


class Connection:
    """For one thread at a time, except `interrupt`."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.sock: socket.socket | None = None

    def fetch(
        self,
        path: str,
        *,
        timeout: float,
        limit: int,
        method: str = "GET",
        body: bytes | None = None,
    ) -> bytes:
        return b"".join(self.stream(path, timeout=timeout, limit=limit, method=method, body=body))

    def stream(
        self,
        path: str,
        *,
        timeout: float,
        limit: int | None = None,
        method: str = "GET",
        body: bytes | None = None,
        keepalive: Keepalive | None = None,
    ) -> Generator[bytes, None, None]:
        """An empty block once the reply has begun, then its body. Raises only `SourceError`.

        The time that the caller spends on a block does not count towards `timeout`. With
        `keepalive`, only the wait for the reply to begin does.
        """
        with self._translated(timeout):
            reply, wire = self._send(method, path, body, time.monotonic() + timeout)
            if not 200 <= reply.status < 300:
                raise StatusError(self.endpoint, reply.status)
            check_size(self.endpoint, reply.length or 0, limit)
            if keepalive:
                wire.deadline = None
                keepalive.apply(wire.sock)
            yield b""
            size = 0
            while block := reply.read1(_BLOCK):
                size += len(block)
                check_size(self.endpoint, size, limit)
                handed_over = time.monotonic()
                yield block
                if wire.deadline is not None:
                    wire.deadline += time.monotonic() - handed_over
            if reply.length:
                raise IncompleteRead(b"")
            if reply.will_close:
                self.close()

    def interrupt(self) -> None:
        shut_down(self.sock)

    def close(self) -> None:
        sock, self.sock = self.sock, None
        if sock:
            sock.close()

    def _send(
        self, method: str, path: str, body: bytes | None, deadline: float
    ) -> tuple[HTTPResponse, _DeadlineSocket]:
        headers = self.endpoint.headers()
        if body is not None:
            headers["Content-Type"] = "application/json"

        def over(sock: socket.socket) -> tuple[HTTPResponse, _DeadlineSocket]:
            client = HTTPConnection(self.endpoint.host, self.endpoint.port)
            client.sock = wire = _DeadlineSocket(sock, deadline)
            client.request(method, self.endpoint.prefix + path, body, headers)
            return client.getresponse(), wire

        if self.sock:
            try:
                return over(self.sock)
            except (ConnectionError, ssl.SSLError):
                self.close()  # The server may drop an idle connection at any time.
        try:
            return over(self._connect(self.endpoint.host, deadline))
        except ssl.SSLCertVerificationError as error:
            if error.verify_code not in _NAME_MISMATCH or not self.endpoint.other_name:
                raise
            return over(self._connect(self.endpoint.other_name, deadline))

    def _connect(self, certified_name: str, deadline: float) -> socket.socket:
        self.close()
        address = self.endpoint.host, self.endpoint.port
        self.sock = sock = socket.create_connection(address, _time_left(deadline))
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self.endpoint.tls:
            self.sock = sock = self.endpoint.tls_context().wrap_socket(
                sock, server_hostname=certified_name, do_handshake_on_connect=False
            )
            sock.settimeout(_time_left(deadline))
            sock.do_handshake()
        return sock

    @contextmanager
    def _translated(self, timeout: float) -> Iterator[None]:
        try:
            yield
        except (OSError, HTTPException, ValueError) as error:
            self.close()
            raise translate(self.endpoint, error, timeout) from None
        except BaseException:
            self.close()  # The rest of the reply is still on the wire.
            raise


def check_size(endpoint: Endpoint, size: int, limit: int | None) -> None:
    if limit is not None and size > limit:
        raise SourceError("too_large", f"{endpoint} sent more than {limit / 2**20:g} MiB")


def shut_down(sock: socket.socket | None) -> None:
    """Ends another thread's wait on the socket, leaving its TLS state to that thread."""
    if sock:
        with suppress(OSError):
            socket.socket.shutdown(sock, socket.SHUT_RDWR)


def translate(endpoint: Endpoint, error: BaseException, timeout: float) -> SourceError:
    if isinstance(error, TimeoutError):
        return SourceError("timeout", f"{endpoint} gave no whole reply within {timeout:g} s")
    if isinstance(error, ssl.SSLCertVerificationError):
        failure = UnknownIssuerError if error.verify_code in _UNKNOWN_ISSUER else SourceError
        return failure("tls", f"cannot verify {endpoint}: {error.verify_message}")
    if isinstance(error, ssl.SSLError) and not isinstance(error, ssl.SSLEOFError):
        return SourceError("tls", f"TLS with {endpoint} failed: {error.reason}")
    if isinstance(error, OSError):
        return SourceError("unreachable", f"cannot reach {endpoint}: {error.strerror or 'closed'}")
    return SourceError("bad_reply", f"{endpoint} sent a reply that is cut short or is not HTTP")


def _time_left(deadline: float) -> float:
    left = deadline - time.monotonic()
    if left <= 0:
        raise TimeoutError
    return left
