"""An open-loop load generator.

It reads a plan and then a start time from standard input. Each request is sent at its arrival time
on an idle connection, or on a new one if all are busy, so it never waits for an earlier request.
When that input closes it sends no later request. Once all are answered, it prints when each was,
and which timed out or failed.
"""

import gc
import json
import math
import mmap
import os
import select
import socket
import sys
import time
from bisect import bisect
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_LONGEST_SLEEP = 0.05
_READ_BYTES = 1 << 16
# Connections to each worker that are opened before the start.
_POOL = 4
# How much is kept of each end of a reply.
_EDGE = 16
# In CPU seconds of the server: how often its speed is measured, and how long it is remembered.
_RESIZE_EVERY = 0.01
_RESIZE_MEMORY = 0.1


class Sizer:
    """Sizes a server's requests to cost the planned CPU time, though the machine's speed drifts.

    If requests of 60,000 bytes in all lately cost its cgroup 4 ms, one of 1 ms gets 15,000 bytes.
    It measures only when no request is open, since only then do the sizes and the usage match.
    """

    def __init__(self, plan: dict[str, Any]) -> None:
        self._sizes: list[int] = plan["sizes"]
        self._stat = os.open(plan["cpu_stat"], os.O_RDONLY)
        self._usage = self._read_usage()
        self._seconds, self._size = _RESIZE_EVERY, _RESIZE_EVERY * plan["size_per_second"]
        self._open, self._unmeasured, self._spoiled = 0, 0, False

    @property
    def size_per_second(self) -> float:
        return float(self._size / self._seconds)

    def begin(self, seconds: float) -> int:
        """The size of a request that is about to be sent."""
        size = self._sizes[max(bisect(self._sizes, seconds * self.size_per_second) - 1, 0)]
        self._open += 1
        self._unmeasured += size
        return size

    def end(self, *, answered: bool) -> None:
        self._open -= 1
        # Nobody knows how much the server has done of a request that it did not answer.
        self._spoiled |= not answered
        if self._open or not answered or self._unmeasured < _RESIZE_EVERY * self.size_per_second:
            return
        used = (usage := self._read_usage()) - self._usage
        if not self._spoiled:
            kept = math.exp(-used / _RESIZE_MEMORY)
            self._seconds = kept * self._seconds + used
            self._size = kept * self._size + self._unmeasured
        self._usage, self._unmeasured, self._spoiled = usage, 0, False

    def _read_usage(self) -> float:
        """`usage_usec` is the file's first line."""
        return int(os.pread(self._stat, 64, 0).split()[1]) / 1e6


@dataclass(slots=True)
class Call:
    target: int
    index: int
    due: float
    port: int
    argument: Any
    connection: socket.socket
    sent: bool = False
    head: bytes = b""
    tail: bytes = b""


class Generator:
    def __init__(self, plan: dict[str, Any]) -> None:
        self._targets, self._timeout = plan["targets"], plan["timeout"]
        self.results: list[dict[str, Any]] = [
            {"done": [0.0] * len(target["arrivals"]), "timeouts": [], "failures": []}
            for target in self._targets
        ]
        self._schedule = sorted(
            (due, number, index)
            for number, target in enumerate(self._targets)
            for index, due in enumerate(target["arrivals"])
        )[::-1]
        ports = {port for target in self._targets for port in target["ports"]}
        self._idle = {port: deque(_connect(port) for _ in range(_POOL)) for port in ports}
        self.sizers = {
            number: Sizer(target["sizer"])
            for number, target in enumerate(self._targets)
            if target.get("sizer")
        }
        # By descriptor, oldest first.
        self._open: dict[int, Call] = {}
        self._poll = select.epoll()
        self._start = 0.0
        with Path(plan["progress"]).open("r+b") as file:
            self._progress = memoryview(mmap.mmap(file.fileno(), 0)).cast("q")

    def run(self, start: float) -> None:
        self._start, schedule = start, self._schedule
        watched = [0, self._poll.fileno()]
        while schedule or self._open:
            wait = schedule[-1][0] - self._now() if schedule else _LONGEST_SLEEP
            # epoll alone would round the wait up to a millisecond.
            ready = select.select(watched, [], [], min(max(wait, 0), _LONGEST_SLEEP))[0]
            if 0 in ready:
                watched.remove(0)
                schedule = [request for request in schedule if request[0] <= self._now()]
            for descriptor, _ in self._poll.poll(0) if ready else ():
                call = self._open[descriptor]
                if call.sent:
                    self._receive(call)
                else:
                    self._poll.unregister(descriptor)
                    self._send(call)
            now = self._now()
            while schedule and schedule[-1][0] <= now:
                self._begin(*schedule.pop())
            while self._open:
                oldest = next(iter(self._open.values()))
                if now < oldest.due + self._timeout:
                    break
                self._end(oldest, "timeouts")

    def _now(self) -> float:
        return time.monotonic() - self._start

    def _begin(self, due: float, target: int, index: int) -> None:
        port, argument = (self._targets[target][key][index] for key in ("ports", "arguments"))
        if sizer := self.sizers.get(target):
            argument = sizer.begin(argument)
        connection = self._idle[port].pop() if self._idle[port] else _connect(port)
        call = Call(target, index, due, port, argument, connection)
        self._open[connection.fileno()] = call
        self._send(call)

    def _send(self, call: Call) -> None:
        try:
            message = self._targets[call.target]["message"].format(call.argument)
            call.connection.send(message.encode())
            call.sent = True
        except BlockingIOError:
            pass  # Not connected yet: the server's backlog is full.
        except OSError:
            return self._end(call, "failures")
        return self._poll.register(
            call.connection, select.EPOLLIN if call.sent else select.EPOLLOUT
        )

    def _receive(self, call: Call) -> None:
        target = self._targets[call.target]
        try:
            data = call.connection.recv(_READ_BYTES)
        except OSError:
            data = b""
        call.head += data[: _EDGE - len(call.head)]
        call.tail = (call.tail + data[-_EDGE:])[-_EDGE:]
        starts = target["reply_starts"].encode()
        if not data or not call.head.startswith(starts[: len(call.head)]):
            self._end(call, "failures")
        elif call.tail.endswith(target["reply_ends"].encode()):
            self._end(call, None)

    def _end(self, call: Call, fault: str | None) -> None:
        """A request that got no good answer counts as having taken the whole timeout."""
        result = self.results[call.target]
        result["done"][call.index] = call.due + self._timeout if fault else self._now()
        del self._open[call.connection.fileno()]
        if fault:
            result[fault].append(call.index)
            call.connection.close()
        else:
            self._poll.unregister(call.connection)
            self._idle[call.port].append(call.connection)
        if sizer := self.sizers.get(call.target):
            sizer.end(answered=not fault)
        self._progress[self._targets[call.target]["slot"]] += 1


def _connect(port: int) -> socket.socket:
    connection = socket.socket(type=socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
    connection.connect_ex(("127.0.0.1", port))
    return connection


def _run_first() -> bool:
    """A real-time priority keeps arrivals punctual. A large weight would too, but the load
    balancer then packs the pods on one CPU."""
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    except PermissionError:
        return False
    return True


def main() -> None:
    generator = Generator(json.loads(sys.stdin.readline()))
    gc.disable()
    real_time = _run_first()
    print("ready", flush=True)
    if start := sys.stdin.readline():
        before = time.process_time()
        generator.run(float(start))
        for number, sizer in generator.sizers.items():
            generator.results[number]["size_per_second"] = sizer.size_per_second
        cost = {"cpu_seconds": time.process_time() - before, "real_time": real_time}
        print(json.dumps({"results": generator.results, "cost": cost}))


if __name__ == "__main__":
    main()
