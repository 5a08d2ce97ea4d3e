"""A `/pods` reply to a tuple of pods, parsing only the pods whose bytes are new.

    {"kind":"PodList","apiVersion":"v1","metadata":{},"items":[{"metadata":…},{"metadata":…}]}

The kubelet lists pods in a new order each time, so the reply is cut into pods without being
parsed, and each piece is looked up by its hash. No piece is kept: specs hold secrets.
"""

import json
import time
from collections.abc import Iterable, Iterator
from typing import Any

import structlog

from qgars_agent.config.model import Settings
from qgars_agent.kube.errors import OnError, SourceError
from qgars_agent.kube.parse import DEFAULT_SETTINGS, Parsed, parse_pod
from qgars_agent.kube.pod import Pod

MAX_REPLY_BYTES = 64 * 2**20
MAX_PODS = 5000

# Starts each pod. It cannot occur inside a JSON string, where quotes are escaped.
_POD_START = b'{"metadata":'
_WORK_SLICE = 0.0005

log = structlog.get_logger()


class PodListReader:
    def __init__(self, settings: Settings = DEFAULT_SETTINGS) -> None:
        self._settings = settings
        self._known: dict[int, Parsed] = {}
        self._uncut: tuple[int, list[Parsed]] | None = None

    def read(self, body: bytes) -> list[Parsed]:
        try:
            return self._read_pieces(body)
        except (ValueError, RecursionError):
            pass  # Not laid out as a kubelet writes it, or not JSON at all.
        if self._uncut is None or self._uncut[0] != hash(body):
            items = pod_items(decode(body))
            self._uncut = hash(body), [parse_pod(item, self._settings) for item in paced(items)]
        return self._uncut[1]

    def _read_pieces(self, body: bytes) -> list[Parsed]:
        """Raises `ValueError` on a wrong cut, which always leaves some piece invalid JSON."""
        known: dict[int, Parsed] = {}
        for count, piece in enumerate(paced(_pieces(body)), start=1):
            check_pod_count(count)
            key = hash(piece)
            known[key] = self._known.get(key) or parse_pod(json.loads(piece), self._settings)
        self._known = known
        return list(known.values())


class PodCache:
    """Turns parsed pods into a stable tuple, and makes each complaint once per pod."""

    def __init__(self, on_error: OnError) -> None:
        self._on_error = on_error
        self._pods: tuple[Pod, ...] = ()
        self._complaints: set[tuple[str, str, bool]] = set()

    def update(self, parsed: list[Parsed]) -> tuple[Pod, ...]:
        complaints = {(p.label, text, p.pod is None) for p in parsed for text in p.complaints}
        for label, text, malformed in sorted(complaints - self._complaints):
            log.warning("malformed pod" if malformed else "bad annotation", pod=label, problem=text)
            self._on_error("bad_pod" if malformed else "bad_annotation")
        self._complaints = complaints

        # A static pod and its mirror share a UID. Mirrors sort first, so the real pod wins.
        by_uid = {p.pod.uid: p.pod for p in sorted(parsed, key=lambda p: not p.mirror) if p.pod}
        pods = tuple(by_uid[uid] for uid in sorted(by_uid))
        if pods != self._pods:
            self._pods = pods
        return self._pods


def decode(body: bytes) -> Any:
    try:
        return json.loads(body)
    except (ValueError, RecursionError):
        pass  # Raised outside the handler: the decoder's error carries the whole reply.
    raise SourceError("bad_reply", "the reply is not valid JSON")


def pod_items(document: Any) -> list[Any]:
    if isinstance(document, dict) and document.get("kind", "PodList") == "PodList":
        items = document.get("items", False)
        # An empty list is written as null.
        if items is None or isinstance(items, list):
            check_pod_count(len(items or ()))
            return items or []
    raise SourceError("bad_reply", "the reply is not a pod list")


def check_pod_count(count: int) -> None:
    if count > MAX_PODS:
        raise SourceError(
            "too_large",
            f"the node lists more than {MAX_PODS} pods",
            "Delete the node's finished pods.",
        )


def paced(items: Iterable[Any]) -> Iterator[Any]:
    """Sleeps now and then, or the control loop would wait up to 5 ms at a time for the GIL."""
    pause_at = time.monotonic() + _WORK_SLICE
    for item in items:
        yield item
        if time.monotonic() > pause_at:
            time.sleep(_WORK_SLICE)
            pause_at = time.monotonic() + _WORK_SLICE


def _pieces(body: bytes) -> Iterator[bytes]:
    start, end = body.find(_POD_START), body.rfind(b"]")
    if not 0 < start < end:
        raise ValueError
    head, tail = body[:start].replace(b" ", b""), body[end:].rstrip()
    if not head.endswith(b'"items":[') or tail != b"]}":
        raise ValueError
    pod_items(json.loads(head + tail))
    position = start
    while (position := body.find(_POD_START, position + 1, end)) > 0:
        comma = position - (2 if body[position - 1] == ord(" ") else 1)
        if body[comma] == ord(","):  # Else it starts a template inside a pod.
            yield body[start:comma]
            start = position
    yield body[start:end]
