import json
import socketserver
import subprocess
import sys
import time
from threading import Thread

import pytest

from qgars_agent.lab.node.programs import SIZES
from qgars_agent.lab.node.scripts import loadgen

TIMEOUT = 2.0


class Server(socketserver.ThreadingTCPServer):
    request_queue_size = 256


class Handler(socketserver.StreamRequestHandler):
    def handle(self):
        for line in self.rfile:
            if line == b"hang up\n":
                return
            self.wfile.write({b"good\n": b"+ok\n", b"bad\n": b"-no\n"}.get(line, b""))


def test_timeouts_and_failures_count_as_the_whole_timeout(tmp_path):
    (tmp_path / "progress").write_bytes(bytes(8))
    # More at once than the generator has connections ready.
    arrivals = [0.0] * 40
    with Server(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        target = {
            "ports": [server.server_address[1]] * 40,
            "reply_starts": "+ok",
            "reply_ends": "\n",
        }
        targets = [
            target
            | {"message": "{}\n", "arguments": [message] * 40, "arrivals": arrivals, "slot": 0}
            for message in ("good", "bad", "hang up", "silence")
        ]
        plan = {"targets": targets, "timeout": TIMEOUT, "progress": str(tmp_path / "progress")}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen([sys.executable, "-I", loadgen.__file__], **pipes) as process:
            print(json.dumps(plan), file=process.stdin, flush=True)
            process.stdout.readline()
            print(time.monotonic(), file=process.stdin, flush=True)
            good, *lost = json.loads(process.stdout.readline())["results"]
        server.shutdown()
    assert good["failures"] == []
    assert min(good["done"]) < TIMEOUT
    for result in lost:
        assert result["done"] == pytest.approx([TIMEOUT] * 40)
        assert sorted(result["timeouts"] + result["failures"]) == list(range(40))
    assert [bool(result["failures"]) for result in lost] == [True, True, False]


# Redis works through all that it has read before it answers any of it.
@pytest.mark.parametrize("at_once", [1, 100])
def test_requests_keep_their_cpu_time_when_the_machine_slows_down(tmp_path, at_once):
    stat = tmp_path / "cpu.stat"
    stat.write_text("usage_usec 0\n")
    sizer = loadgen.Sizer({"sizes": SIZES, "cpu_stat": stat, "size_per_second": 5e6})
    used = 0
    for micros_per_unit in (0.05, 0.08, 0.04):
        for _ in range(200):
            for _ in range(at_once):
                used += (cost := 100 + sizer.begin(0.003) * micros_per_unit)
            stat.write_text(f"usage_usec {used:.0f}\n")
            for _ in range(at_once):
                sizer.end(answered=True)
        assert cost == pytest.approx(3000, rel=0.03)
