"""The policy in a closed loop with a model of the scheduler.

Servers have queues, so they fall behind when lowered and drain when released, as real ones do.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from qgars_agent.kube.kubelet_weight import kubelet_weight
from qgars_agent.policy.inputs import Observation, PodTable
from qgars_agent.policy.node_policy import NodePolicy
from qgars_agent.policy.pace import epoch_seconds
from qgars_agent.policy.pools import Pools
from qgars_agent.policy.ranking.window import rank_by_sort
from qgars_agent.policy.settings import PolicySettings
from qgars_agent.policy.tree.model import IDLE
from tests.policy.scheduler import Scheduler

TICK = 0.02
ENDLESS = 1e6
_REQUEST_SECONDS = 0.0035


@dataclass
class Pod:
    role: str
    millis: int
    """0 makes it BestEffort."""
    load: object = 0.0
    """Cores of requests that arrive, or ENDLESS, or a function of the time that gives either."""
    threads: int = 1
    weight: float = 1.0
    guaranteed: bool = False
    excluded: bool = False
    critical: bool = False
    workload: str = ""
    may_go_behind: bool = True
    ready: bool = True
    restarts: int = 0
    exec_probe: bool = False
    throttled: bool = False
    pinned: bool = False
    gauge: float = np.nan
    counters: tuple | None = None
    """(use, wait) to report, whatever the weights are."""
    queued: float = 0.0
    weights: list = field(default_factory=list)
    """One for each tick, like `cores` and `offered`."""
    cores: list = field(default_factory=list)
    offered: list = field(default_factory=list)
    """What the kubelet's weights would have given it."""

    @property
    def kubelet(self):
        return kubelet_weight(self.millis)


def service(millis=250, load=0.3, **fields):
    return Pod("service", millis, load, **fields)


def job(millis=100, load=ENDLESS, **fields):
    return Pod("batch", millis, load, **fields)


def unknown(millis=250, load=ENDLESS, **fields):
    return Pod("unknown", millis, load, **fields)


def in_turns(on, off, level=ENDLESS):
    return lambda now: level if now % (on + off) < on else 0


class Node:
    def __init__(
        self, *pods, cpus=2, seed=0, pressure=True, spread=None, ranker=rank_by_sort, **settings
    ):
        """With `spread`, waits are those of threads that take turns and visit that many CPUs."""
        self.pods, self.cpus, self.pressure, self.now = pods, cpus, pressure, 0.0
        self.settings = PolicySettings(**settings)
        self.policy = NodePolicy(self.settings, ranker)
        self.policy.reindex(np.full(len(pods), -1))
        self.kubelet = self.weights = self._each("kubelet")
        guaranteed, millis = self._each("guaranteed"), self._each("millis")
        self._burstable = ~guaranteed & (millis > 0)
        self.kubelet_group = self.group = max(int(self.kubelet[self._burstable].sum()), 1)
        self._scheduler = Scheduler(
            cpus, guaranteed, self._burstable, self._each("threads"), spread or 1
        )
        self._spread = spread
        self.harms = self.late = 0
        self._rng = np.random.default_rng(seed)
        self._epoch = self.settings.epoch

    def run(self, seconds):
        """Returns the weights at the end."""
        end = self.now + seconds - TICK / 2
        while self.now < end:
            ticks = round(self._epoch / TICK)
            if all(pod.counters for pod in self.pods):
                use, wait = self._skip(ticks)
            else:
                use, wait = np.mean([self._tick() for _ in range(ticks)], axis=0)
            self.last = self.policy.step(self._table(), self._seen(use, wait, ticks * TICK))
            self.weights, self.group = self.last.weight, self.last.burstable_weight
            self._epoch = epoch_seconds(self.settings, self.last.pace) + self.late
            self.harms += len(self.last.hurt)
        return self.weights.tolist()

    def _skip(self, ticks):
        for pod, weight in zip(self.pods, self.weights, strict=True):
            pod.weights += [weight] * ticks
        self.now += ticks * TICK
        return np.zeros((2, len(self.pods)))

    def _tick(self):
        for pod in self.pods:
            load = pod.load(self.now) if callable(pod.load) else pod.load
            if load == ENDLESS or pod.queued > ENDLESS / 2:
                pod.queued = load if load == ENDLESS else 0
            if load != ENDLESS:
                pod.queued += self._rng.poisson(load * TICK / _REQUEST_SECONDS) * _REQUEST_SECONDS
        threads = np.minimum(self._each("threads"), self.cpus)
        wanted = np.minimum(self._each("queued") / TICK, threads)
        cores = self._scheduler.run(self.weights, self.group, wanted)
        offered = self._scheduler.run(self.kubelet, self.kubelet_group, wanted)
        for index, pod in enumerate(self.pods):
            pod.queued = max(pod.queued - cores[index] * TICK, 0)
            pod.weights.append(self.weights[index])
            pod.cores.append(cores[index])
            pod.offered.append(offered[index])
        self.now += TICK
        if self._spread:
            return cores, self._scheduler.pressure(self.weights, wanted, cores, self._epoch)
        # A task that shares a CPU waits even if its work gets done within the tick.
        sharing = 0.5 * np.minimum(cores, 1) * (self.weights > IDLE) * (wanted.sum() > self.cpus)
        wait = np.maximum((wanted - cores) / threads, sharing * (wanted < threads))
        return cores, np.minimum(wait, 1)

    def _table(self):
        batch, ready = self._each("role") == "batch", self._each("ready")
        protected = self._each("excluded") | ~(ready | batch)
        names = tuple(map(str, range(len(self.pods))))
        return PodTable(
            uid=names,
            workload=tuple(
                pod.workload or name for pod, name in zip(self.pods, names, strict=True)
            ),
            own=np.zeros_like(batch),
            may_go_behind=self._each("may_go_behind"),
            request=self._each("millis") / 1000,
            sla_weight=1.0 * self._each("weight"),
            managed=~(protected | self._each("critical")),
            protected=protected,
            batch=batch,
            service=self._each("role") == "service",
            ready=ready,
            restarts=self._each("restarts"),
            exec_probe=self._each("exec_probe"),
            guaranteed=self._each("guaranteed"),
            burstable=self._burstable,
        )

    def _seen(self, use, wait, seconds):
        for index, pod in enumerate(self.pods):
            use[index], wait[index] = pod.counters or (use[index], wait[index])
        sharing = ~self._each("pinned")
        return Observation(
            seconds=seconds,
            use=use,
            wait=wait if self.pressure else None,
            throttled=self._each("throttled"),
            pools=replace(Pools.one(self.cpus, use * sharing), rivals=sharing[None]),
            queue=1.0 * self._each("gauge"),
            weight=self.weights,
            kubelet_weight=self.kubelet,
            kubelet_burstable_weight=self.kubelet_group,
        )

    def _each(self, name):
        return np.array([getattr(pod, name) for pod in self.pods])


def changes(pod):
    return np.count_nonzero(np.diff(pod.weights))


def cores_since(pod, since):
    return np.mean(pod.cores[round(since / TICK) :])


def never_lowered(pod):
    return min(pod.weights) == pod.kubelet


def lowered_part(pod, since=0.0):
    return np.mean(np.array(pod.weights[round(since / TICK) :]) < pod.kubelet)
