"""A fake kubelet on loopback, and pods as a real one writes them."""

import ctypes
import json
import random
import socket
import ssl
import struct
import threading
import time
import uuid
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SECRET = "hunter2-in-the-pod-spec"
"""Sits in every built pod's `env`; it must never show up in the agent's output."""


def pod_json(
    name,
    uid=None,
    cpu="100m",
    memory="64Mi",
    qos="Burstable",
    ready=True,
    annotations=None,
    *,
    namespace="default",
    phase="Running",
    created="2026-01-01T00:00:00Z",
    terminating=False,
    priority=0,
    ip="127.0.0.1",
    mirror_of=None,
    resize_to=None,
    resize="Deferred",
    owner=None,
    ports=False,
    readiness_probe=False,
    exec_probe=False,
    labels=None,
    restarts=0,
    sidecar=None,
    spec=None,
    status=None,
):
    """One pod. `qos` is spelt as in Kubernetes, or is a `Qos`, or None to leave it out.

    `mirror_of` is a static pod's hash. `resize_to` is a CPU request that is not admitted yet,
    for the reason `resize`. `spec` and `status` are merged over the result.
    `owner` is a kind such as "Job", or an `owner_ref`. `exec_probe` adds a liveness probe.
    `sidecar` is a second container.
    """
    classes = {"guaranteed": "Guaranteed", "burstable": "Burstable", "besteffort": "BestEffort"}
    qos = qos and classes[str(qos).lower()]
    amounts = {"cpu": cpu, "memory": memory} if qos != "BestEffort" else {}
    admitted = {key: value for key, value in amounts.items() if value is not None}
    asked = admitted | ({"cpu": resize_to} if resize_to else {})
    resources = {"requests": asked} | ({"limits": asked} if qos == "Guaranteed" else {})
    conditions = [{"type": "Ready", "status": str(bool(ready))}]
    if resize_to and resize:
        conditions.append({"type": "PodResizePending", "status": "True", "reason": resize})
    metadata = {
        "name": name,
        "namespace": namespace,
        "uid": uid or str(uuid.uuid5(uuid.NAMESPACE_URL, f"{namespace}/{name}")),
        "creationTimestamp": created,
        "annotations": {"kubernetes.io/config.source": "api"} | (annotations or {}),
    }
    if labels:
        metadata["labels"] = dict(labels)
    if owner:
        metadata["ownerReferences"] = [owner_ref(owner, name) if isinstance(owner, str) else owner]
    if terminating:
        metadata["deletionTimestamp"] = created
    if mirror_of:
        metadata["annotations"] |= {
            "kubernetes.io/config.source": "file",
            "kubernetes.io/config.hash": mirror_of,
            "kubernetes.io/config.mirror": mirror_of,
        }
    container = {"name": "main", "env": [{"name": "KEY", "value": SECRET}], "resources": resources}
    if ports:
        container["ports"] = [{"containerPort": 8080, "protocol": "TCP"}]
    if readiness_probe:
        container["readinessProbe"] = {"httpGet": {"path": "/ready", "port": 8080}}
    if exec_probe:
        container["livenessProbe"] = {"exec": {"command": ["true"]}}
    return {
        "metadata": metadata,
        "spec": {"containers": [container, *filter(None, [sidecar])], "priority": priority}
        | (spec or {}),
        "status": {
            "phase": phase,
            "conditions": conditions,
            "podIP": ip,
            "containerStatuses": [
                {"name": "main", "allocatedResources": admitted, "restartCount": restarts}
            ],
        }
        | ({"qosClass": qos} if qos else {})
        | (status or {}),
    }


def owner_ref(kind, name, api_version=None, controller=True):
    api_version = api_version or ("batch/v1" if kind == "Job" else "apps/v1")
    uid = str(uuid.uuid5(uuid.NAMESPACE_URL, f"{kind}/{name}"))
    reference = {"apiVersion": api_version, "kind": kind, "name": name, "uid": uid}
    return reference | ({"controller": True} if controller else {})


def pod_list(pods, **metadata):
    document = {"kind": "PodList", "apiVersion": "v1", "metadata": metadata, "items": pods or None}
    return json.dumps(document, separators=(",", ":")).encode() + b"\n"


def wait_for(condition, timeout=30):
    """Polls until `condition()` is truthy, and returns it."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return result


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        self.server.fake.handle(self)

    do_POST = do_PATCH = do_DELETE = do_GET

    def log_message(self, *args):
        pass

    def reply(self, status, body=b"", **headers):
        self.send_response(status)
        for key, value in ({"Content_Length": len(body)} | headers).items():
            if value is not None:
                self.send_header(key.replace("_", "-"), str(value))
        self.end_headers()
        self.wfile.write(body)

    def begin_chunks(self):
        self.reply(200, Content_Length=None, Transfer_Encoding="chunked")

    def chunk(self, data):
        """An empty chunk ends the reply."""
        self.wfile.write(b"%x\r\n%b\r\n" % (len(data), data))


class _Server(ThreadingHTTPServer):
    request_queue_size = 128

    def finish_request(self, sock, address):
        fake = self.fake
        fake.connections += 1
        with suppress(OSError):
            if fake.tls:
                sock = fake.tls.wrap_socket(sock, server_side=True)
            with sock:
                fake.sockets.add(sock)
                try:
                    super().finish_request(sock, address)
                finally:
                    fake.sockets.discard(sock)


class FakeServer:
    """A loopback server with scriptable faults. Use it in `with`, or call `up` and `down`.

    `cert` is a trustme certificate, and turns TLS on. `token`, if set, is required.
    `fault` is None, an HTTP status, or: "hang", "drip", "drip_headers", "half", "half_chunked",
    "half_json", "garbage", "reset", "endless", "huge".
    """

    def __init__(self, *, cert=None, token=None):
        self.token = token
        self.fault = None
        self.requests = []
        """(method, path, Authorization header) of each request."""
        self.connections = 0
        self.sockets = set()
        self.port = 0
        self._server = None
        self.use_cert(cert)

    def use_cert(self, cert):
        context = cert and ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        if cert:
            cert.configure_cert(context)
        self.tls = context

    @property
    def url(self):
        return f"{'https' if self.tls else 'http'}://127.0.0.1:{self.port}"

    def up(self):
        """Listens, on the same port as before."""
        self.closing = threading.Event()
        self._server = _Server(("127.0.0.1", self.port), Handler)
        self._server.fake = self
        self.port = self._server.server_port
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def down(self):
        if self._server:
            self.closing.set()
            self._server.shutdown()
            self._server.server_close()
            self._server = None
            self.drop_connections()

    def drop_connections(self):
        for sock in list(self.sockets):
            with suppress(OSError):
                socket.socket.shutdown(sock, socket.SHUT_RDWR)

    def black_hole(self):
        """Open connections drop every packet from now on, as if the host had lost power."""
        so_attach_filter, bpf_return = 26, 6
        keep_no_bytes = ctypes.create_string_buffer(struct.pack("HBBI", bpf_return, 0, 0, 0))
        program = struct.pack("HP", 1, ctypes.addressof(keep_no_bytes))
        for sock in list(self.sockets):
            sock.setsockopt(socket.SOL_SOCKET, so_attach_filter, program)

    def __enter__(self):
        return self.up()

    def __exit__(self, *exc):
        self.down()

    def handle(self, http):
        authorization = http.headers.get("Authorization")
        http.body = http.rfile.read(int(http.headers.get("Content-Length", 0)))
        self.requests.append((http.command, http.path, authorization))
        fault = self.fault
        if self.closing.is_set():
            http.close_connection = True
        elif self.token and authorization != f"Bearer {self.token}":
            http.reply(401, b"Unauthorized")
        elif isinstance(fault, int):
            http.reply(fault, f"{SECRET} {authorization}".encode(), Location=f"{self.url}/moved")
        elif fault:
            http.close_connection = True
            self._misbehave(http, fault)
        else:
            self.answer(http)

    def answer(self, http):
        raise NotImplementedError

    def _misbehave(self, http, fault):
        body = pod_list([pod_json("one"), pod_json("two")])
        half = body[: len(body) // 2]
        match fault:
            case "hang":
                while self.fault == fault and not self.closing.wait(0.05):
                    pass
            case "drip" | "drip_headers":
                end = b"\r\n\r\n" if fault == "drip" else b"\r\nX-Slow: "
                http.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 99999" + end)
                while self.fault == fault and not self.closing.wait(0.05):
                    http.wfile.write(b" ")
            case "half":
                http.reply(200, half, Content_Length=len(body))
            case "half_chunked":
                http.begin_chunks()
                http.chunk(half)
            case "half_json":
                http.reply(200, half, Connection="close")
            case "garbage":
                http.wfile.write(f"{SECRET}\r\n\r\n".encode())
            case "huge":
                http.reply(200, Content_Length=2**40)
            case "endless":
                http.begin_chunks()
                for _ in range(2048):
                    http.chunk(b" " * 2**16)
            case _:
                assert fault == "reset", fault


class FakeKubelet(FakeServer):
    """Serves `pods`, shuffled as a real kubelet does, or `body` if that is set."""

    def __init__(self, pods=(), **options):
        super().__init__(**options)
        self.pods = list(pods)
        self.body = None
        self._random = random.Random(0)

    def answer(self, http):
        if http.path != "/pods":
            http.reply(404)
            return
        pods = list(self.pods)
        self._random.shuffle(pods)
        body = self.body or pod_list(pods)
        http.begin_chunks()
        http.chunk(body)
        http.chunk(b"")
