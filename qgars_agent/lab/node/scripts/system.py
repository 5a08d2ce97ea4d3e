"""The node's own daemons, in one process.

It serves a kubelet's `/pods` and each pod's queue gauge on loopback. On a cgroup v1 host it also
stands in for cgroup v2: it copies what the agent writes to plain files into the kernel's groups,
and the kernel's throttling counters into a `cpu.stat` of v2's format.
"""

import fcntl
import json
import mmap
import os
import signal
import sys
import threading
import time
from bisect import bisect_right
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

_SHARES_PER_WEIGHT = 10.24
_STAT_SECONDS = 0.01
_KNOBS = ("cpu.idle", "cpu.weight", "cpu.max.burst")


def serve(plan: dict[str, Any]) -> int:
    with Path(plan["progress"]).open("r+b") as file:
        progress = memoryview(mmap.mmap(file.fileno(), 0)).cast("q")

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self) -> None:
            if queue := plan["queues"].get(self.path):
                due = bisect_right(queue["arrivals"], time.monotonic() - plan.get("start", 1e18))
                body = b"queue_depth %d\n" % max(due - progress[queue["slot"]], 0)
            else:
                body = Path(plan["pod_list"]).read_bytes()
            self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%b" % (len(body), body))

    class Server(ThreadingHTTPServer):
        request_queue_size = 128

        def handle_error(self, request: Any, client_address: Any) -> None:
            pass  # A client that hangs up is no news.

    server = Server(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return server.server_port


def mirror(folders: dict[str, str]) -> None:
    for folder in folders:
        fcntl.fcntl(
            os.open(folder, os.O_RDONLY), fcntl.F_NOTIFY, fcntl.DN_MODIFY | fcntl.DN_MULTISHOT
        )
    files = {
        kernel: [os.open(Path(folder, name), os.O_RDONLY) for name in _KNOBS]
        for folder, kernel in folders.items()
    }
    copied = {kernel: [0, 0, 0] for kernel in files}
    while True:
        for kernel, descriptors in files.items():
            # A file is empty for a moment while it is rewritten. Another signal follows.
            with suppress(ValueError):
                values = [int(os.pread(file, 32, 0)) for file in descriptors]
                if copied[kernel] != values:
                    _copy(Path(kernel), values, copied[kernel])
                    copied[kernel] = values
        signal.sigwait({signal.SIGIO})


def _copy(kernel: Path, values: list[int], old: list[int]) -> None:
    (idle, weight, burst), (old_idle, old_weight, old_burst) = values, old
    if idle != old_idle:
        (kernel / "cpu.idle").write_text(str(idle))
    if not idle and (old_idle or weight != old_weight):
        (kernel / "cpu.shares").write_text(str(round(weight * _SHARES_PER_WEIGHT)))
    if burst != old_burst:
        (kernel / "cpu.cfs_burst_us").write_text(str(burst))


def merged_stat(v2: bytes, v1: bytes) -> bytes:
    """v2 has the usage. v1 has the throttling, under other names and in nanoseconds."""
    lines = dict(line.split() for line in v2.splitlines())
    renamed = {b"throttled_time": b"throttled_usec", b"burst_time": b"burst_usec"}
    for key, value in map(bytes.split, v1.splitlines()):
        if key in renamed:
            lines[renamed[key]] = b"%d" % (int(value) // 1000)
        elif key.startswith(b"nr_"):
            lines[key] = value
    return b"".join(b"%b %b\n" % line for line in lines.items())


def merge_stats(stats: dict[str, list[str]]) -> None:
    files = {
        os.open(merged, os.O_WRONLY): [os.open(source, os.O_RDONLY) for source in sources]
        for merged, sources in stats.items()
    }
    while True:
        for merged, (v2, v1) in files.items():
            # In place, for readers that keep the file open. Counters never get shorter.
            os.pwrite(merged, merged_stat(os.pread(v2, 1024, 0), os.pread(v1, 1024, 0)), 0)
        time.sleep(_STAT_SECONDS)


def _die(failure: threading.ExceptHookArgs) -> None:
    """A run without its mirror would measure the wrong weights, and say nothing."""
    print(f"the lab's cgroup mirror failed: {failure.exc_value}", file=sys.stderr, flush=True)
    os._exit(1)


def main() -> None:
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGIO})
    threading.excepthook = _die
    plan = json.loads(sys.stdin.readline())
    for task, files in ((mirror, plan["mirror"]), (merge_stats, plan["merged_stats"])):
        if files:
            threading.Thread(target=task, args=(files,), daemon=True).start()
    print(serve(plan), flush=True)
    for start in sys.stdin:
        plan["start"] = float(start)


if __name__ == "__main__":
    main()
