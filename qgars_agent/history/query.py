"""A question to `/history`: which pod or workload, and over what time."""

import math
from typing import NamedTuple
from urllib.parse import parse_qsl, urlencode

KEPT_SECONDS = 24 * 3600.0
POD = "pod"

# The agent knows a pod by its top owner. These kinds lie between that owner and the pod.
_MADE_BY = {"job": ("cronjob",), "replicaset": ("deployment", "rollout")}
# The API server cuts a generated name's prefix here, to leave room for five random characters.
_GENERATED_PREFIX = 58


class PodRecord(NamedTuple):
    uid: str
    namespace: str
    name: str
    kind: str
    """Of its workload, in lower case: `deployment`, `job`, or `pod` if nothing controls it."""
    workload: str
    role: str


class Query(NamedTuple):
    namespace: str
    kind: str
    name: str
    since: float
    until: float
    """Unix time, as is `since`."""

    @classmethod
    def parse(cls, text: str, now: float) -> "Query":
        """From a URL's query. Raises ValueError, whose message never quotes it."""
        given = dict(parse_qsl(text))
        if not {"namespace", "name"} <= given.keys():
            raise ValueError("give namespace and name, and optionally kind, since and until")
        since = max(_unix_time(given, "since", 0), now - KEPT_SECONDS)
        kind = given.get("kind", POD).lower()
        return cls(given["namespace"], kind, given["name"], since, _unix_time(given, "until", now))

    @property
    def target(self) -> str:
        return f"/history?{urlencode(self._asdict())}"

    def matches(self, pod: PodRecord) -> bool:
        if pod.namespace != self.namespace:
            return False
        if self.kind == POD:
            return pod.name == self.name
        if self.kind == pod.kind:
            return pod.workload == self.name
        return (
            pod.kind in _MADE_BY.get(self.kind, ())
            and self.name.rpartition("-")[0] == pod.workload
            and pod.name.startswith(f"{self.name}-"[:_GENERATED_PREFIX])
        )


def _unix_time(given: dict[str, str], name: str, default: float) -> float:
    try:
        value = float(given.get(name, default))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{name} must be a Unix time in seconds")
    return value
