"""A `/pods` reply to a tuple of pods, parsing only the pods whose text is new.

The kubelet lists pods in a new order each time, so each pod is looked up by the hash of its text.
No text is kept: specs hold secrets.
"""

from collections.abc import Iterable

import structlog

from qgars_agent.config.model import Settings
from qgars_agent.kube.errors import OnError, SourceError
from qgars_agent.kube.list_reply import ListReply
from qgars_agent.kube.parse import DEFAULT_SETTINGS, Parsed, parse_pod
from qgars_agent.kube.pod import Pod

MAX_PODS = 5000

log = structlog.get_logger()


class PodListReader:
    def __init__(self, settings: Settings = DEFAULT_SETTINGS) -> None:
        self._settings = settings
        self._known: dict[int, Parsed] = {}

    def read(self, body: bytes | Iterable[bytes]) -> list[Parsed]:
        reply = ListReply([body] if isinstance(body, bytes) else body, "PodList")
        known: dict[int, Parsed] = {}
        for count, (key, item) in enumerate(reply.items(self._known), start=1):
            check_pod_count(count)
            known[key] = self._known.get(key) or parse_pod(item, self._settings)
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


def check_pod_count(count: int) -> None:
    if count > MAX_PODS:
        raise SourceError(
            "too_large",
            f"the node lists more than {MAX_PODS} pods",
            "Delete the node's finished pods.",
        )
