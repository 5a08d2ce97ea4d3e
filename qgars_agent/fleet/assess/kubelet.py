"""One sample, from two readings of a kubelet's `/metrics/cadvisor`.

    container_cpu_usage_seconds_total{container="",id="/kubepods/…",pod="web",…} 4.65 1786331963155

cAdvisor reads each cgroup at its own times, usually 10 to 30 s apart, so a rate goes by the stamps.
The Summary API has pressure too, but no throttling, without which pressure misleads.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from qgars_agent.fleet.assess.usage import METRICS, USE, Series, Usage, usage_of
from qgars_agent.fleet.errors import ClusterError

_PREFIXES = tuple(f"{metric}{{".encode() for metric in METRICS)


class _Counter(NamedTuple):
    metric: str
    cgroup: str
    cpu: str
    namespace: str
    pod: str
    container: str


@dataclass(frozen=True)
class Reading:
    at: float
    """Seconds, on any clock."""
    counters: dict[_Counter, tuple[float, float | None]]
    """Each one's total, and its timestamp if it has one."""


def read_page(page: bytes, at: float) -> Reading:
    # The page has megabytes of other series, and the parser is slow.
    wanted = b"\n".join(line for line in page.split(b"\n") if line.startswith(_PREFIXES))
    counters = {}
    try:
        for family in text_string_to_metric_families(wanted.decode(errors="replace")):
            for each in family.samples:
                names = ("id", "cpu", "namespace", "pod", "container")
                counter = _Counter(each.name, *(each.labels.get(name, "") for name in names))
                stamp = None if each.timestamp is None else float(each.timestamp)
                counters[counter] = float(each.value), stamp
    except (LookupError, OverflowError, ValueError):
        raise ClusterError(
            "its kubelet's /metrics/cadvisor is not in Prometheus's format"
        ) from None
    if not any(counter.metric == USE and counter.pod for counter in counters):
        raise ClusterError(f"its kubelet's /metrics/cadvisor has no {USE} of any pod")
    return Reading(at, counters)


def is_stale(first: Reading, second: Reading) -> bool:
    """Whether cAdvisor has yet to read some pod's cgroup again. That pod would seem to sleep."""
    return any(
        stamp is not None and first.counters.get(counter) == (total, stamp)
        for counter, (total, stamp) in second.counters.items()
        if counter.pod
    )


def usage_between(first: Reading, second: Reading) -> Usage:
    series = []
    for counter, (total, stamp) in second.counters.items():
        # A cgroup that is new has counted from 0 since the first reading.
        before, stamp_before = first.counters.get(counter, (0.0, None))
        stamped = stamp is not None and stamp_before is not None
        seconds = (stamp or 0) - (stamp_before or 0) if stamped else second.at - first.at
        if seconds > 0:
            rates = np.array([(total - before) / seconds])
            series.append(
                Series(counter.metric, counter.namespace, counter.pod, counter.container, rates)
            )
    if not any(each.pod for each in series):
        raise ClusterError("its kubelet took no new figures meanwhile; give a longer --duration")
    return usage_of(series, samples=1)
