"""A synthetic service, which needs no program installed.

A request is a line such as `2000/500`: spend 2000 µs of CPU time, then pass `500` to the next
service and answer when it has. The arguments are our port, our backlog and the next service's port.
"""

import select
import socket
import sys
import time
from collections import deque
from contextlib import suppress

# A longer gap between two looks at the clock was spent off the CPU.
_PREEMPTED = 0.0001
_ANSWER = b"ok\n"


def burn(seconds: float) -> None:
    """Uses the wall clock, since asking the kernel for CPU time would invite it to preempt."""
    last = time.monotonic()
    while seconds > 0:
        now = time.monotonic()
        if now - last < _PREEMPTED:
            seconds -= now - last
        last = now


class Service:
    def __init__(self, port: int, backlog: int, next_port: int | None = None) -> None:
        self._listener = socket.create_server(("127.0.0.1", port), backlog=backlog)
        self._poll = select.epoll()
        self._sockets: dict[int, socket.socket] = {}
        self._watch(self._listener)
        self._next_port = next_port
        self._next: socket.socket | None = None
        # The callers who wait for the next service. It answers them in order.
        self._waiting: deque[socket.socket] = deque()

    def run(self) -> None:
        while True:
            for descriptor, _ in self._poll.poll():
                ready = self._sockets[descriptor]
                if ready is self._listener:
                    self._watch(ready.accept()[0])
                    continue
                # A caller that timed out has hung up.
                with suppress(ConnectionError):
                    self._read(ready)

    def _watch(self, connection: socket.socket) -> socket.socket:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._sockets[connection.fileno()] = connection
        self._poll.register(connection, select.EPOLLIN)
        return connection

    def _read(self, connection: socket.socket) -> None:
        lines = connection.recv(1 << 20).splitlines()
        if not lines:
            self._poll.unregister(connection)
        for line in lines:
            if connection is self._next:
                self._waiting.popleft().send(_ANSWER)
            else:
                self._serve(connection, line)

    def _serve(self, caller: socket.socket, request: bytes) -> None:
        micros, _, rest = request.partition(b"/")
        burn(int(micros) / 1e6)
        if not rest:
            caller.send(_ANSWER)
            return
        if self._next is None:
            self._next = self._watch(socket.create_connection(("127.0.0.1", self._next_port)))
        self._waiting.append(caller)
        self._next.send(rest + b"\n")


if __name__ == "__main__":
    Service(*map(int, sys.argv[1:])).run()
