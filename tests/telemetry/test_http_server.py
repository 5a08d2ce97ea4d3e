"""The metrics port, against clients that misbehave."""

import socket
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from http import HTTPStatus
from http.client import HTTPConnection

import pytest
from structlog.testing import capture_logs

from qgars_agent.telemetry import http_server
from qgars_agent.telemetry.http_server import MAX_CONNECTIONS, serve_http
from tests.support.kubelet import wait_for
from tests.support.processes import free_address

LARGE = b"x" * 2**23


class Port:
    def __init__(self, stack):
        self._stack, self.made, self.disk_answers = stack, [], threading.Event()
        self.address = "127.0.0.1", int(free_address().rpartition(":")[2])
        stack.enter_context(
            serve_http(*self.address, self._respond, ["/costly"], {"/disk": self._read})
        )

    def _read(self, query):
        self.made.append(query)
        assert self.disk_answers.wait(60)
        return self._respond(f"/{query}")

    def _respond(self, path):
        self.made.append(path)
        if path == "/bug":
            raise KeyError(path)
        began = time.thread_time()
        while path == "/costly" and time.thread_time() < began + 0.01:
            pass
        return HTTPStatus.OK, "text/plain", LARGE if path == "/large" else path.encode()

    def send(self, data):
        client = self._stack.enter_context(socket.create_connection(self.address, 60))
        client.sendall(data)
        return client

    def get(self, path):
        with closing(HTTPConnection(*self.address, timeout=60)) as connection:
            connection.request("GET", path)
            reply = connection.getresponse()
            return reply.status, reply.read()


@pytest.fixture
def port(monkeypatch):
    monkeypatch.setattr(http_server, "_CONNECTION_SECONDS", 120)
    with ExitStack() as stack:
        yield Port(stack)


def is_open(client):
    client.setblocking(False)
    try:
        return bool(client.recv(1, socket.MSG_PEEK))
    except BlockingIOError:
        return True
    except ConnectionError:
        return False


def test_idle_clients_take_no_thread_and_make_room_for_a_probe(port):
    threads, slow_reader = set(threading.enumerate()), port.send(b"GET /large HTTP/1.0\r\n\r\n")
    wait_for(lambda: port.made)
    idle = [port.send(b"GET /metrics HTTP/1.0\r\n") for _ in range(100)]
    assert port.get("/healthz?verbose") == (200, b"/healthz")
    assert set(threading.enumerate()) <= threads
    wait_for(lambda: sum(map(is_open, idle)) == MAX_CONNECTIONS - 2)
    assert slow_reader.makefile("rb").read().endswith(b"\r\n\r\n" + LARGE)


def test_clients_that_never_read_make_room_too(port):
    for _ in range(MAX_CONNECTIONS + 5):
        port.send(b"GET /large HTTP/1.0\r\n\r\n")
    assert port.get("/healthz")[0] == 200


def test_a_request_that_drips_is_cut_off(port, monkeypatch):
    monkeypatch.setattr(http_server, "_CONNECTION_SECONDS", 0.2)
    client = port.send(b"GET /")

    def cut_off():
        with suppress(ConnectionError):
            client.sendall(b"a")
        return not is_open(client)

    wait_for(cut_off)


@pytest.mark.parametrize(
    ("request_", "status"),
    [
        (b"\x16\x03\x01\x02\x00", 400),
        (b"POST /metrics HTTP/1.1\r\n\r\n", 501),
        (b"GET / HTTP/1.1\r\nCookie: ".ljust(16 * 2**10, b"a"), 431),
        (b"GET / HTTP/1.1\r\nConnection: Upgrade\r\nUpgrade: h2c\r\n\r\n", 200),
        (b"GET / HTTP/1.0\r\n\r\nand more", 200),
    ],
    ids=range(5),
)
def test_odd_requests_get_an_answer(port, request_, status):
    assert port.send(request_).recv(12) == b"HTTP/1.1 %d" % status


def test_a_reset_is_not_logged_and_a_bug_is_logged_once(port, capfd, caplog):
    with capture_logs() as logs:
        for sent in (b"", b"GET /metrics HTTP/1.1\r\n", b"GET /large HTTP/1.1\r\n\r\n"):
            client = port.send(sent)
            client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            client.close()
        assert [port.get(path)[0] for path in ("/bug", "/bug", "/")] == [500, 500, 200]
    assert [entry["event"] for entry in logs] == ["cannot make a page"]
    assert (capfd.readouterr().err, caplog.records) == ("", [])


def test_a_stalled_disk_takes_one_thread_and_keeps_no_probe_waiting(port):
    threads = threading.active_count()
    clients = [port.send(b"GET /disk?%d HTTP/1.0\r\n\r\n" % number) for number in range(5)]
    wait_for(lambda: port.made)
    assert port.get("/healthz")[0] == 200
    assert (port.made, threading.active_count() <= threads + 1) == (["0", "/healthz"], True)

    port.disk_answers.set()
    assert [client.makefile("rb").read()[-2:] for client in clients] == [
        b"/%d" % n for n in range(5)
    ]


def test_pages_from_the_disk_are_refused_once_they_have_had_their_cpu(port, monkeypatch):
    port.disk_answers.set()
    assert port.get("/disk?bug")[0] == 500
    monkeypatch.setattr(http_server, "_PAGE_CPU", 1e-6)
    assert [port.get("/disk?costly")[0] for _ in range(2)] == [200, 429]


def test_costly_pages_keep_to_their_part_of_a_core(port, monkeypatch):
    """Each takes 10 ms of CPU, so at 5% they are 0.2 s apart, however many clients ask."""
    monkeypatch.setattr(http_server, "_PAGE_CREDIT_SECONDS", 0)
    began = time.monotonic()
    with ThreadPoolExecutor(8) as clients:
        assert set(clients.map(port.get, ["/costly"] * 24)) == {(200, b"/costly")}
    assert 3 <= len(port.made) <= 1 + (time.monotonic() - began) / 0.2
