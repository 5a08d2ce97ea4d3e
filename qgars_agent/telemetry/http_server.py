"""A server for GET requests, whose clients can take only so much of the agent.

It has one thread, and bounds the connections, their time, their memory and the CPU spent on pages.
When it is full, the oldest connection that has not yet asked for anything makes room, so that idle
clients cannot keep a probe out. asyncio and httptools are in the process anyway; a framework would
cost megabytes, and turns new clients away in place of old ones.

A page that reads the disk is made on a second thread, one at a time, since a disk can stall.
"""

import asyncio
import socket
import struct
import time
from collections.abc import Callable, Container, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from http import HTTPStatus
from threading import Thread

import httptools
import structlog

MAX_CONNECTIONS = 32

_CONNECTION_SECONDS = 10.0
_MAX_REQUEST_BYTES = 16 * 2**10
# The kernel's buffers count towards the pod's memory.
_SEND_BUFFER_BYTES = 32 * 2**10
# These pauses bound the CPU that a flood of connections, or of single bytes, can take.
_ACCEPT_PAUSE, _READ_PAUSE = 0.004, 0.1
_FAILED_ACCEPT_PAUSE = 0.1
# The part of a core that costly pages may take, and the longest that this holds one back.
_PAGE_CPU, _LONGEST_PAGE_PAUSE = 0.05, 2.0
# The part that went unused over this long is saved up, so that a few pages in a row do not wait.
_PAGE_CREDIT_SECONDS = 2.0
# Pages from the disk get as much again. They are rare and large, so they save up for longer.
_DISK_CREDIT_SECONDS = 60.0
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)
_STOP_SECONDS = 2.0

Reply = tuple[HTTPStatus, str, bytes]
"""The status, the content type and the body."""
DiskPages = Mapping[str, Callable[[str], Reply]]
"""By path. Each is given the URL's query."""

log = structlog.get_logger()


@contextmanager
def serve_http(
    host: str,
    port: int,
    respond: Callable[[str], Reply],
    costly: Container[str],
    from_disk: DiskPages | None = None,
) -> Iterator[None]:
    """An empty `host` means every address. Requests for `costly` paths may wait their turn."""
    dual_stack = not host and socket.has_dualstack_ipv6()
    family = socket.AF_INET6 if dual_stack or ":" in host else socket.AF_INET
    with socket.create_server((host, port), family=family, dualstack_ipv6=dual_stack) as listener:
        listener.setblocking(False)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        # It drops what a client has left unread after we close.
        unread_ms = round(1000 * _CONNECTION_SECONDS)
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, unread_ms)
        loop = asyncio.new_event_loop()
        server = loop.create_task(_Server(respond, costly, from_disk or {}).run(listener))

        def run() -> None:
            with suppress(asyncio.CancelledError):
                loop.run_until_complete(server)
            loop.close()

        thread = Thread(target=run, name="telemetry", daemon=True)
        thread.start()
        try:
            yield
        finally:
            loop.call_soon_threadsafe(server.cancel)
            thread.join(_STOP_SECONDS)


class _Request:
    """Filled in by the parser's callbacks."""

    def __init__(self) -> None:
        self.target = b""
        self.complete = False

    def on_url(self, part: bytes) -> None:
        if not self.complete:
            self.target += part

    def on_headers_complete(self) -> None:
        self.complete = True


class _Server:
    def __init__(
        self, respond: Callable[[str], Reply], costly: Container[str], from_disk: DiskPages
    ) -> None:
        self._respond = respond
        self._costly = costly
        self._has_asked: dict[socket.socket, bool] = {}
        """For each open connection, oldest first."""
        self._tasks: dict[socket.socket, asyncio.Task[None]] = {}
        self._pages: dict[str, asyncio.Task[Reply]] = {}
        """Those that wait for their turn. All who ask meanwhile get the same one."""
        self._turn = asyncio.Lock()
        self._page_due = float("-inf")
        self._from_disk = from_disk
        self._disk_page: asyncio.Future[Reply] | None = None
        self._disk_due = float("-inf")
        self._failure: str | None = None

    async def run(self, listener: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        try:
            while True:
                try:
                    client, _ = await loop.sock_accept(listener)
                except OSError:
                    await asyncio.sleep(_FAILED_ACCEPT_PAUSE)  # Descriptors may have run out.
                    continue
                self._admit(client)
                await asyncio.sleep(_ACCEPT_PAUSE)
        finally:
            if self._disk_page:
                self._disk_page.cancel()
            others = asyncio.all_tasks() - {asyncio.current_task()}
            for task in others:
                task.cancel()
            await asyncio.gather(*others, return_exceptions=True)

    def _admit(self, client: socket.socket) -> None:
        if len(self._has_asked) >= MAX_CONNECTIONS:
            oldest = min(self._has_asked, key=self._has_asked.__getitem__)
            del self._has_asked[oldest]
            self._tasks[oldest].cancel()

        def close(task: asyncio.Task[None]) -> None:
            del self._tasks[client]
            self._has_asked.pop(client, None)
            if task.cancelled() or task.exception():
                with suppress(OSError):
                    client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
            client.close()

        self._has_asked[client] = False
        self._tasks[client] = asyncio.create_task(self._answer(client))
        self._tasks[client].add_done_callback(close)

    async def _answer(self, client: socket.socket) -> None:
        async with asyncio.timeout(_CONNECTION_SECONDS):
            asked = await _read_target(client)
            self._has_asked[client] = True
            status, content_type, body = (
                await self._page(asked) if isinstance(asked, str) else asked
            )
            head = (
                f"HTTP/1.1 {status.value} {status.phrase}\r\nContent-Type: {content_type}\r\n"
                f"Content-Length: {len(body)}\r\nConnection: close\r\n\r\n"
            )
            loop = asyncio.get_running_loop()
            await loop.sock_sendall(client, head.encode())
            # Sent apart, so that clients share one copy of it.
            await loop.sock_sendall(client, body)

    async def _page(self, target: str) -> Reply:
        path, _, query = target.partition("?")
        if path in self._from_disk:
            return await self._read_in_turn(self._from_disk[path], query)
        if path not in self._costly:
            return self._render(self._respond, path)
        if path not in self._pages:
            self._pages[path] = asyncio.create_task(self._render_in_turn(path))
        return await asyncio.shield(self._pages[path])

    async def _render_in_turn(self, path: str) -> Reply:
        async with self._turn:
            await asyncio.sleep(self._page_due - time.monotonic())
            del self._pages[path]
            before = time.thread_time()
            reply = self._render(self._respond, path)
            pause = min((time.thread_time() - before) / _PAGE_CPU, _LONGEST_PAGE_PAUSE)
            self._page_due = max(self._page_due, time.monotonic() - _PAGE_CREDIT_SECONDS) + pause
        return reply

    async def _read_in_turn(self, make: Callable[[str], Reply], query: str) -> Reply:
        while self._disk_page and not self._disk_page.done():
            await asyncio.wait([self._disk_page])
        if time.monotonic() < self._disk_due:
            return _refusal(HTTPStatus.TOO_MANY_REQUESTS)
        page: Future[Reply] = Future()
        page.set_running_or_notify_cancel()

        def read() -> None:
            reply = self._render(make, query)
            saved_from = max(self._disk_due, time.monotonic() - _DISK_CREDIT_SECONDS)
            self._disk_due = saved_from + time.thread_time() / _PAGE_CPU
            page.set_result(reply)

        # An executor's thread that hangs on the disk would keep the process from ending.
        Thread(target=read, name="disk page", daemon=True).start()
        self._disk_page = asyncio.wrap_future(page)
        return await asyncio.shield(self._disk_page)

    def _render(self, make: Callable[[str], Reply], asked: str) -> Reply:
        try:
            return make(asked)
        except Exception as error:
            if (failure := type(error).__name__) != self._failure:
                log.error("cannot make a page", exc_info=True)
            self._failure = failure
            return _refusal(HTTPStatus.INTERNAL_SERVER_ERROR)


async def _read_target(client: socket.socket) -> str | Reply:
    """The path and query that the client asks for, or the refusal of its request."""
    request, room = _Request(), _MAX_REQUEST_BYTES
    parser = httptools.HttpRequestParser(request)
    while room:
        if not (data := await asyncio.get_running_loop().sock_recv(client, room)):
            raise ConnectionAbortedError
        room -= len(data)
        try:
            parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            if not request.complete:
                return _refusal(HTTPStatus.BAD_REQUEST)
        if request.complete:
            if parser.get_method() != b"GET":
                return _refusal(HTTPStatus.NOT_IMPLEMENTED)
            return request.target.decode("latin-1")
        await asyncio.sleep(_READ_PAUSE)
    return _refusal(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE)


def _refusal(status: HTTPStatus) -> Reply:
    return status, "text/plain", f"{status.phrase}\n".encode()
