"""What a node's pods used and waited, from cAdvisor's counters.

A pod has a series for each container, and one with no container's name for its whole cgroup. The
node's own cgroups have no pod's name. Many Prometheus set-ups drop either of the last two.

A *sample* is the rates of one node over one stretch of time.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qgars_agent.fleet.errors import ClusterError
from qgars_agent.policy.arrays import Floats

USE = "container_cpu_usage_seconds_total"
WAIT = "container_pressure_cpu_waiting_seconds_total"
# Throttled seconds are a sum over CPUs, and kube-prometheus-stack drops them.
THROTTLED = "container_cpu_cfs_throttled_periods_total"
METRICS = (USE, WAIT, THROTTLED)

_QUOTA_PERIOD_SECONDS = 0.1
# The pod's own cgroup and its sandbox. CRI-O names the sandbox.
_NO_CONTAINER = ("", "POD")


class Series(NamedTuple):
    metric: str
    namespace: str
    pod: str
    container: str
    rates: Floats
    """For each sample, and 0 where there was none."""


@dataclass(frozen=True)
class Usage:
    """Each array has a row for each sample, and a column for each pod."""

    pods: list[str]
    """As namespace/name."""
    cores: Floats
    wait: Floats | None
    """The part of the time, waits for the pod's own limit included. None without pressure."""
    throttled: Floats
    """The part of the time that lay in throttled periods."""
    node_cores: Floats


def usage_of(series: Iterable[Series], samples: int) -> Usage:
    # Of several series under one name the largest holds the rest, or is the same scraped twice.
    largest: dict[tuple[str, str, str], Floats] = {}
    for each in series:
        pod = f"{each.namespace}/{each.pod}" if each.pod else ""
        key = each.metric, pod, "" if each.container in _NO_CONTAINER else each.container
        rates = np.maximum(np.nan_to_num(each.rates, posinf=0), 0)
        largest[key] = np.maximum(largest.get(key, 0), rates)

    pods = sorted({pod for metric, pod, _ in largest if metric == USE and pod})
    column_of = {pod: column for column, pod in enumerate([*pods, ""])}
    most = {metric: np.zeros((samples, len(column_of))) for metric in METRICS}
    containers = np.zeros_like(most[USE])
    for (metric, pod, container), rates in largest.items():
        if (column := column_of.get(pod)) is not None:
            most[metric][:, column] = np.maximum(most[metric][:, column], rates)
            if metric == USE and container:
                containers[:, column] += rates
    cores = np.maximum(most[USE], containers)[:, :-1]

    if not (ran := cores.any(axis=1)).any():
        raise ClusterError(f"no pod of it has a {USE} that grew")
    # A kernel without pressure files shows zeros. With them, even an idle node waits a little.
    wait = np.minimum(most[WAIT][ran, :-1], 1)
    return Usage(
        pods=pods,
        cores=cores[ran],
        wait=wait if wait.any() else None,
        throttled=np.minimum(most[THROTTLED][ran, :-1] * _QUOTA_PERIOD_SECONDS, 1),
        node_cores=np.maximum(most[USE][:, -1], cores.sum(axis=1))[ran],
    )
