"""Kubernetes' list-then-watch, on a thread of its own, as client-go's reflector does it.

A watch is a stream of lines such as `{"type":"MODIFIED","object":{"metadata":…}}`.
"""

import random
import threading
import time
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any
from urllib.parse import urlencode

from qgars_agent.kube.connection import Connection, StatusError
from qgars_agent.kube.errors import OnError, SourceError
from qgars_agent.kube.keepalive import Keepalive, last_heard
from qgars_agent.kube.kubeclient import KubeClient
from qgars_agent.kube.list_reply import (
    MAX_OBJECT_BYTES,
    MAX_REPLY_BYTES,
    ListReply,
    decode,
    object_too_large,
    paced,
)
from qgars_agent.kube.worker import Worker

REQUEST_TIMEOUT = 5.0

_FIRST_RETRY, _LAST_RETRY = 0.25, 15.0
# client-go's range. A random length keeps a cluster's nodes from renewing together.
_WATCH_SECONDS = (300, 600)
# The API server sends a bookmark every minute, even if nothing changes.
_MAX_SILENCE = 75.0
# The least time from one watch to the next, should the server end each at once.
_WATCH_SPACING = 1.0
_GONE = 410


class Reflector(Worker):
    """Keeps up with the objects of one core `kind`, such as Pod, that match `selector`."""

    def __init__(
        self,
        transport: Connection | KubeClient,
        kind: str,
        selector: str,
        probe_seconds: int,
        on_error: OnError,
        namespace: str = "",
    ) -> None:
        self._kind, self._resource, self._selector = kind, f"{kind.lower()}s", selector
        super().__init__(f"watch-{self._resource}", on_error)
        self._scope = f"/api/v1/namespaces/{namespace}" if namespace else "/api/v1"
        self._transport = transport
        self._keepalive = Keepalive(probe_seconds, _MAX_SILENCE)
        self._version: str | None = None
        self._retry = _FIRST_RETRY
        self._watching = False
        self._confirmed_at = 0.0
        self.error: SourceError | None = None
        self.settled = threading.Event()
        """Set once a watch has begun, or an attempt has failed."""

    @property
    def confirmed_at(self) -> float:
        """When the other end of an open watch was last heard from, by `time.monotonic()`."""
        # The socket is read first: if the watch is still open afterwards, this was its traffic and
        # not an error reply to a later request.
        heard_at = last_heard(self._transport.sock)
        if self._watching:
            self._confirmed_at = max(self._confirmed_at, heard_at)
        return self._confirmed_at

    @abstractmethod
    def _replace(self, items: Iterable[Any]) -> None:
        """Must take every item before it acts on any, since the reply may yet fail."""

    @abstractmethod
    def _change(self, item: Any, *, deleted: bool) -> None: ...

    def _error_changed(self, error: SourceError | None) -> None:
        """Called when a new kind of failure begins, and with None on recovery."""

    def _step(self) -> float:
        began = time.monotonic()
        # Forgotten unless the watch ends cleanly, so that any failure leads to a new list.
        version, self._version = self._version, None
        try:
            self._version = self._watch(version or self._list())
        except SourceError as error:
            self._failed(error)
        except (AttributeError, LookupError, TypeError):
            self._failed(SourceError("bad_reply", f"the reply is not a list of {self._resource}"))
        if self._version is None and time.monotonic() - began < _LAST_RETRY:
            delay, self._retry = self._retry, min(2 * self._retry, _LAST_RETRY)
            # Jitter: every node of a cluster sees the same outage.
            return delay * random.uniform(0.5, 1)
        self._retry = _FIRST_RETRY
        return max(0, began + _WATCH_SPACING - time.monotonic())

    def _list(self) -> str:
        # Version 0 is served from the API server's cache, and costs etcd nothing.
        blocks = self._transport.stream(
            self._path(resourceVersion=0), timeout=REQUEST_TIMEOUT, limit=MAX_REPLY_BYTES
        )
        with closing(blocks):
            reply = ListReply(blocks, f"{self._kind}List")
            self._replace(item for _, item in reply.items())
        version: str = reply.metadata["resourceVersion"]
        return version

    def _watch(self, version: str) -> str | None:
        """The version to resume from, or None if the server no longer has it."""
        seconds = random.randint(*_WATCH_SECONDS)
        overdue_at = time.monotonic() + seconds + REQUEST_TIMEOUT
        path = self._path(
            watch="true",
            resourceVersion=version,
            allowWatchBookmarks="true",
            timeoutSeconds=seconds,
        )
        blocks = self._transport.stream(path, timeout=REQUEST_TIMEOUT, keepalive=self._keepalive)
        try:
            next(blocks)
            self._watching, self._confirmed_at = True, time.monotonic()
            self._set_error(None)
            for line in paced(_lines(_until(overdue_at, blocks))):
                event = decode(line)
                kind, item = event["type"], event["object"]
                if kind == "ERROR":
                    raise StatusError(self._transport.endpoint, _status_code(item))
                if kind != "BOOKMARK":
                    self._change(item, deleted=kind == "DELETED")
                version = item["metadata"]["resourceVersion"]
        except StatusError as error:
            if error.status != _GONE:
                raise
            return None
        except SourceError as error:
            # Silence may only mean that the server sends no bookmarks. The next watch will tell.
            if error.kind != "timeout" or not self._watching:
                raise
        finally:
            self._watching = False
            blocks.close()
        return version

    def _path(self, **query: object) -> str:
        query = {"fieldSelector": self._selector, **query}
        return f"{self._scope}/{self._resource}?{urlencode(query)}"

    def _failed(self, error: SourceError) -> None:
        if not self._stopping.is_set():
            remedy = error.remedy or api_remedy(error, f"`list` and `watch` on `{self._resource}`")
            # A copy, since the traceback's frames hold the reply.
            self._set_error(SourceError(error.kind, str(error), remedy))
            self._on_error(f"api_{error.kind}")

    def _set_error(self, error: SourceError | None) -> None:
        before, self.error = self.error, error
        if (before and before.kind) != (error and error.kind):
            self._error_changed(error)
        self.settled.set()

    def _interrupt(self) -> None:
        self._transport.interrupt()

    def _release(self) -> None:
        self._transport.close()


def api_remedy(error: SourceError, permission: str) -> str:
    return {
        "forbidden": f"Grant the service account {permission}.",
        "unauthorized": "Set token_file to a service account token, and use an https api_url.",
        "tls": "Set cluster_ca_file to the CA of the API server's certificate.",
    }.get(error.kind, "Check api_url, and that no network policy blocks the API server.")


def _status_code(status: Any) -> int:
    return status["code"] if isinstance(status.get("code"), int) else 500


def _until(deadline: float, blocks: Iterable[bytes]) -> Iterator[bytes]:
    for block in blocks:
        yield block
        if time.monotonic() > deadline:
            raise SourceError("timeout", "the server did not end the watch")


def _lines(blocks: Iterable[bytes]) -> Iterator[bytearray]:
    rest = bytearray()
    for block in blocks:
        rest += block
        if b"\n" in block:
            *lines, rest = rest.split(b"\n")
            yield from filter(bytearray.strip, lines)
        if len(rest) > MAX_OBJECT_BYTES:
            raise object_too_large()
    if rest.strip():
        yield rest
