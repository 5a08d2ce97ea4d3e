"""The pods' programs: how each is started, and what it is asked to do."""

import json
import os
import random
import shutil
import socket
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from qgars_agent.lab.node.interrupts import checkpoint
from qgars_agent.lab.node.processes import SCRIPTS, LabError, script_command
from qgars_agent.lab.node.workload import ALWAYS, LabPod, Program

SIZE_PER_SECOND = {Program.NGINX: 8e6, Program.REDIS: 0.5e6}
"""The servers that cannot time their own work, and a first guess at the bytes or hashes that each
gets through in a second of CPU time. The load generator corrects it whenever the server has no
request open. So the guess is low: one that overloaded the server would never be corrected."""
SIZES = sorted({round(50 * 1.02**step) for step in range(460)})
"""What their requests may ask for. nginx needs a file of each size."""

_DEBIAN_PACKAGES = {
    Program.NGINX: "nginx-light",
    Program.REDIS: "redis-server",
    Program.NODE: "nodejs",
    Program.XZ: "xz-utils",
    Program.GCC: "gcc",
}
_START_SECONDS = 30
# Room for every request of a service that stalls until they time out.
_BACKLOG = 4096
# Each makes a command of about 0.2 s, which is how finely a job keeps its shifts and pauses.
_XZ_BYTES = 500_000
_C_FUNCTIONS = 20

_NGINX_CONF = """
daemon off; master_process off; {user} pid {port}.pid; error_log stderr;
events {{ worker_connections {backlog}; multi_accept on; }}
http {{
    access_log off; keepalive_requests 1000000;
    client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp;
    uwsgi_temp_path temp; scgi_temp_path temp;
    gzip on; gzip_comp_level 6; gzip_types text/plain;
    server {{ listen 127.0.0.1:{port} backlog={backlog}; root "{files}"; }}
}}
"""
_LUA = "local h = '' for i = 1, tonumber(ARGV[1]) do h = redis.sha1hex(h) end return #h"
_C_FUNCTION = """
double step{n}(double *a, int size) {{
    double sum = 0;
    for (int i = 1; i < size; i++)
        for (int j = 0; j < i; j++)
            sum += a[i] > a[j] ? a[i] * {n} : a[j] / (a[i - 1] + {n});
    return sum;
}}
"""


@dataclass(frozen=True)
class Request:
    message: str
    """With `{}` for its size, or for the microseconds of work at each hop."""
    reply_starts: str
    """If it is a good one."""
    reply_ends: str


def require(programs: Iterable[Program]) -> None:
    if missing := sorted(
        program for program in set(programs) - {Program.SYNTHETIC} if not _find(program)
    ):
        raise LabError(
            f"not installed: {', '.join(missing)}. On Debian or Ubuntu: apt-get install "
            + " ".join(_DEBIAN_PACKAGES[program] for program in missing)
        )


def server_command(
    pod: LabPod, port: int, next_ports: Sequence[int], home: Path, files: Path
) -> list[str]:
    """For one worker. `home` is the pod's own folder, and `files` the one that all pods share."""
    if pod.program is Program.NGINX:
        _write_texts(files)
        # Under root, its temporary folder would otherwise go to a user that may not exist.
        user = "user root;" if os.geteuid() == 0 else ""
        conf = _NGINX_CONF.format(user=user, backlog=_BACKLOG, port=port, files=files)
        (home / f"{port}.conf").write_text(conf)
        return [_path(Program.NGINX), "-p", str(home), "-c", f"{port}.conf"]
    if pod.program is Program.REDIS:
        options = {"bind": "127.0.0.1", "port": port, "tcp-backlog": _BACKLOG, "dir": home}
        flags = [word for name, value in options.items() for word in (f"--{name}", str(value))]
        return [_path(Program.REDIS), *flags, "--save", ""]
    if pod.program is Program.NODE:
        config = {"name": pod.name, "port": port, "next": next_ports, "backlog": _BACKLOG}
        return [_path(Program.NODE), str(SCRIPTS / "service.cjs"), json.dumps(config)]
    return [*script_command("service.py"), *map(str, (port, _BACKLOG, *next_ports))]


def job_command(pod: LabPod, files: Path) -> list[str]:
    """A job runs this again and again, with endless random bytes as its input."""
    if pod.program is Program.SYNTHETIC:
        return []
    if pod.program is Program.GCC:
        source = files / "source.c"
        source.write_text("".join(_C_FUNCTION.format(n=n) for n in range(_C_FUNCTIONS)))
        return [_path(Program.GCC), "-O3", "-S", "-o", "-", str(source)]
    xz = [_path(Program.XZ), "--stdout", f"--threads={pod.workers}", "--block-size=1MiB"]
    never_rests = not pod.pause and pod.shifts == ALWAYS
    return xz if never_rests else [*xz, str(_text_file(files, _XZ_BYTES))]


def request(program: Program) -> Request:
    if program is Program.REDIS:
        return Request(f'EVAL "{_LUA}" 0 {{}}\r\n', ":40", "\r\n")
    if program is Program.NGINX:
        return http_get("{}.txt", reply_ends="\r\n0\r\n\r\n")
    if program is Program.NODE:
        return http_get("{}", reply_ends="}\n")
    return Request("{}\n", "ok", "\n")


def http_get(path: str, reply_ends: str) -> Request:
    message = f"GET /{path} HTTP/1.1\r\nHost: lab\r\nAccept-Encoding: gzip\r\n\r\n"
    return Request(message, "HTTP/1.1 200", reply_ends)


def ask(port: int, request: Request) -> bytes:
    """Makes the smallest request, and returns its reply."""
    starts, ends = request.reply_starts.encode(), request.reply_ends.encode()
    with socket.create_connection(("127.0.0.1", port), timeout=_START_SECONDS) as connection:
        connection.sendall(request.message.format(SIZES[0]).encode())
        reply = b""
        while not reply.endswith(ends):
            reply += (data := connection.recv(1 << 16))
            if not data or not reply.startswith(starts[: len(reply)]):
                raise LabError(f"{request.message.split()[:2]} was answered {reply[:80]!r}")
    return reply


def wait_until_serving(name: str, port: int, request: Request, log: Path) -> None:
    deadline = time.monotonic() + _START_SECONDS
    while time.monotonic() < deadline:
        with suppress(ConnectionError):
            ask(port, request)
            return
        checkpoint()
        time.sleep(0.01)
    raise LabError(f"{name} did not start:\n{log.read_text()}")


def _find(program: Program) -> str | None:
    """Debian keeps nginx in /usr/sbin, which is on root's PATH only."""
    return shutil.which(program) or shutil.which(program, path="/usr/sbin")


def _path(program: Program) -> str:
    return _find(program) or program


@cache
def _write_texts(files: Path) -> None:
    for size in SIZES:
        _text_file(files, size)


def _text_file(files: Path, size: int) -> Path:
    path = files / f"{size}.txt"
    if not path.exists():
        text = _text()
        path.write_text((text * (size // len(text) + 1))[:size])
    return path


@cache
def _text() -> str:
    """Made-up words with the frequencies of a language, so that it compresses like prose."""
    rng = random.Random(0)
    words = ["".join(rng.choices("etaoinshrdlucmfw", k=rng.randint(2, 9))) for _ in range(5000)]
    return " ".join(rng.choices(words, [1 / rank for rank in range(1, 5001)], k=100_000))
