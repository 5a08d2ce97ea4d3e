"""Which services of one node waited in a sample, and for what.

The counters show that a pod waited, never for whom. So its *rivals* are an inference: the pods that
ran meanwhile, and that the agent would have put second. The bounds are the agent's own, but for a
sample being a mean over many of its epochs.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from qgars_agent.fleet.assess.usage import Usage
from qgars_agent.kube.kubelet_weight import kubelet_weight
from qgars_agent.kube.pod import Pod
from qgars_agent.kube.table import skip_reason
from qgars_agent.policy.arrays import Bools, Floats
from qgars_agent.policy.evidence.contention import someone_waits
from qgars_agent.policy.evidence.demand import NEARLY_ALL
from qgars_agent.policy.evidence.hunger import takes_its_share
from qgars_agent.policy.ranking.urgency import HEAVIER_BY, HEAVY_SIZE, WEIGHT_A_CORE
from qgars_agent.policy.roles import Role

LEAST_RIVAL_PART = 0.1
"""Of the node's CPUs. Rivals that hold less are seldom in a service's way."""

# Seconds waited for each second run, below which a service is not named.
_LEAST_BACKLOG = 0.01
# Cores. Below the first a pod does nothing worth the name. Every node has daemons that wait
# whenever it is busy, and below the second they are no reason to install anything.
_LEAST_SERVICE = 0.002
_LEAST_DAEMON = 0.05
_LEAST_REQUEST = 0.025
# Parts of the time. A pod that is nearly always throttled has no unused quota to save up.
_LEAST_THROTTLED = 0.02
_ALWAYS_THROTTLED = 0.8
# On more CPUs than this, a full node can show a light pod's wait as 0.
_FEW_CPUS = 2


class Cause(StrEnum):
    BATCH = "batch"
    HEAVY = "heavy"
    BURSTS = "throttled"
    LIMIT = "limit"
    """Throttled too, but `cpu_burst` would not help it, or would pass it over."""
    EQUALS = "equals"
    """Nothing that ran is worth putting second."""


@dataclass(frozen=True)
class Waiter:
    pod: Pod
    cause: Cause
    wait: float
    """The part of the time."""
    cores: float
    hidden: bool = False
    """Its own wait does not show, and its rivals' stands for it."""


@dataclass(frozen=True)
class Sample:
    busy: float
    """The part of the node's CPUs, as are the next two."""
    batch: float
    unseen: float
    """Used by no pod whose spec is known."""
    waiters: list[Waiter]
    rivals: dict[Cause, list[tuple[Pod, float]]] = field(default_factory=dict)
    """With their cores."""


def may_be_lowered(pod: Pod) -> bool:
    return skip_reason(pod, None, populated=True) is None


def samples_of(usage: Usage, pods: Mapping[str, Pod], cpus: float) -> Iterator[Sample]:
    """`pods` are by namespace/name."""
    known = [column for column, name in enumerate(usage.pods) if name in pods]
    node = _Node([pods[usage.pods[column]] for column in known], cpus)
    for row, node_cores in enumerate(usage.node_cores.tolist()):
        wait = None if usage.wait is None else usage.wait[row, known]
        yield node.judge(usage.cores[row, known], wait, usage.throttled[row, known], node_cores)


class _Node:
    def __init__(self, pods: list[Pod], cpus: float) -> None:
        self._pods, self._cpus = pods, cpus
        self._lowerable = np.array([may_be_lowered(pod) for pod in pods], dtype=bool)
        self._batch = np.array([pod.role is Role.BATCH for pod in pods], dtype=bool)
        self._unknown = np.array([pod.role is Role.UNKNOWN for pod in pods], dtype=bool)
        self._may_go_behind = np.array([pod.may_go_behind for pod in pods], dtype=bool)
        self._least = np.array([_LEAST_DAEMON if _is_daemon(p) else _LEAST_SERVICE for p in pods])
        self._request = np.maximum([pod.cpu_millis / 1000 for pod in pods], _LEAST_REQUEST)
        self._weight = np.array([kubelet_weight(pod.cpu_millis) for pod in pods])
        self._sla_weight = np.array([pod.sla_weight for pod in pods])

    def judge(
        self, cores: Floats, wait: Floats | None, throttled: Floats, node_cores: float
    ) -> Sample:
        busy = min(node_cores / self._cpus, 1)
        services = ~self._batch & (cores >= self._least)
        sample = Sample(
            busy=busy,
            batch=float(cores @ self._batch) / self._cpus,
            unseen=(node_cores - float(cores.sum())) / self._cpus,
            waiters=list(self._throttled(cores, throttled, services)),
        )
        if wait is not None:
            # Pressure counts a wait for the pod's own limit too, which no weight can shorten.
            self._add_waiters(sample, cores, np.maximum(wait - throttled, 0), services)
        return sample

    def _throttled(self, cores: Floats, throttled: Floats, services: Bools) -> Iterator[Waiter]:
        for index in np.flatnonzero(services & (throttled >= _LEAST_THROTTLED)):
            pod, part = self._pods[index], float(throttled[index])
            bursts = _may_burst(pod) and part < _ALWAYS_THROTTLED
            yield Waiter(pod, Cause.BURSTS if bursts else Cause.LIMIT, part, float(cores[index]))

    def _add_waiters(self, sample: Sample, cores: Floats, wait: Floats, services: Bools) -> None:
        full = sample.busy >= NEARLY_ALL
        hides_waits = full and self._cpus > _FEW_CPUS
        counted, busy = wait * (services | hides_waits), np.full(len(wait), sample.busy)
        if not (someone_waits(counted, busy) or someone_waits(counted, busy, early=True)):
            return

        suspects = self._lowerable & self._unknown & full & (cores + wait >= NEARLY_ALL)
        hogs = takes_its_share(cores, self._request, suspects)
        yielding = self._lowerable & (self._batch | hogs) & (cores > 0)
        heavy = self._lowerable & self._may_go_behind & ~yielding & (cores >= HEAVY_SIZE)
        # The agent has nothing to take from a pod whose weight is small already.
        heavy &= self._weight > WEIGHT_A_CORE * np.maximum(cores, 1)
        heavy &= someone_waits(wait, busy, early=True)

        shows = wait >= _LEAST_BACKLOG * np.minimum(cores, 1)
        least, batch_cores = LEAST_RIVAL_PART * self._cpus, cores @ yielding
        behind = np.zeros_like(heavy)
        for index in np.flatnonzero(services & ~hogs & (shows | hides_waits)):
            heavier = heavy & (cores >= HEAVIER_BY * cores[index])
            heavier &= self._sla_weight <= self._sla_weight[index]
            if cores @ heavier >= max(least, batch_cores):
                cause = Cause.HEAVY
                behind |= heavier
            elif batch_cores >= least:
                cause = Cause.BATCH
            elif shows[index]:
                cause = Cause.EQUALS
            else:
                continue
            figures = float(wait[index]), float(cores[index])
            sample.waiters.append(Waiter(self._pods[index], cause, *figures, not shows[index]))

        for cause, rivals in ((Cause.BATCH, yielding), (Cause.HEAVY, behind)):
            if any(waiter.cause is cause for waiter in sample.waiters):
                found = np.flatnonzero(rivals)
                sample.rivals[cause] = [(self._pods[index], float(cores[index])) for index in found]


def _is_daemon(pod: Pod) -> bool:
    return pod.critical or pod.workload.startswith(f"{pod.namespace}/DaemonSet.")


def _may_burst(pod: Pod) -> bool:
    return pod.role is Role.SERVICE and pod.may_burst and not (pod.excluded or pod.critical)
