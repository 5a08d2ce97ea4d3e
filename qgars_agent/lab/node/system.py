"""The node's own daemons, in one process. Standard library only, and run by path.

It serves a kubelet's `/pods` and each pod's queue gauge on loopback. On a cgroup v1 host it also
copies the weights that the agent writes to plain files into the kernel's `cpu.shares`.
"""

import fcntl
import json
import mmap
import os
import signal
import sys
import time
from bisect import bisect_right
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread
from typing import Any

_SHARES_PER_WEIGHT = 10.24


def serve(plan: dict[str, Any]) -> int:
    with Path(plan["progress"]).open("r+b") as file:
        progress = memoryview(mmap.mmap(file.fileno(), 0)).cast("q")

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self) -> None:
            if queue := plan["queues"].get(self.path):
                due = bisect_right(queue["arrivals"], time.monotonic() - plan.get("start", 1e18))
                body = b"queue_depth %d\n" % max(due - sum(progress[s] for s in queue["slots"]), 0)
            else:
                body = Path(plan["pod_list"]).read_bytes()
            self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%b" % (len(body), body))

    class Server(ThreadingHTTPServer):
        request_queue_size = 128

        def handle_error(self, request: Any, client_address: Any) -> None:
            pass  # A client that hangs up is no news.

    server = Server(("127.0.0.1", 0), Handler)
    Thread(target=server.serve_forever, daemon=True).start()
    return server.server_port


def mirror(folders: dict[str, str]) -> None:
    for folder in folders:
        fcntl.fcntl(
            os.open(folder, os.O_RDONLY), fcntl.F_NOTIFY, fcntl.DN_MODIFY | fcntl.DN_MULTISHOT
        )
    files = {
        kernel: [os.open(Path(folder, name), os.O_RDONLY) for name in ("cpu.idle", "cpu.weight")]
        for folder, kernel in folders.items()
    }
    copied: dict[str, list[int]] = {}
    while True:
        for kernel, descriptors in files.items():
            with suppress(ValueError):
                idle, weight = values = [int(os.pread(file, 32, 0)) for file in descriptors]
                if copied.get(kernel) != values:
                    if idle != copied.get(kernel, [0])[0]:
                        Path(kernel, "cpu.idle").write_text(str(idle))
                    if not idle:
                        Path(kernel, "cpu.shares").write_text(
                            str(round(weight * _SHARES_PER_WEIGHT))
                        )
                    copied[kernel] = values
        signal.sigwait({signal.SIGIO})


def main() -> None:
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGIO})
    plan = json.loads(sys.stdin.readline())
    if plan["mirror"]:
        Thread(target=mirror, args=(plan["mirror"],), daemon=True).start()
    print(serve(plan), flush=True)
    for start in sys.stdin:
        plan["start"] = float(start)


if __name__ == "__main__":
    main()
