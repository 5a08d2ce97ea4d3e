"""What the samples of a pool's nodes add up to: who waits, behind whom, and what would help."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from statistics import fmean
from typing import NamedTuple

from qgars_agent.fleet.assess.causes import LEAST_RIVAL_PART, Cause, Sample, Waiter, may_be_lowered
from qgars_agent.fleet.node_pools import LabelledPool
from qgars_agent.kube.pod import Pod, Qos
from qgars_agent.policy.roles import Role

# A service that waits in fewer of the samples in which it could have is left out. A p99 is made
# in as few.
_LEAST_PART = 0.01
_MOST_RIVALS = 3
# Batch work that uses at most this many times its request has little to give up.
_NEAR_REQUEST = 1.25
# Of the CPUs. Node daemons seldom take more.
_MOST_UNSEEN = 0.2


class Help(StrEnum):
    DEFAULTS = "defaults"
    LIGHT_FIRST = "light_first"
    CPU_BURST = "cpu_burst"


HELP_FOR = {Cause.BATCH: Help.DEFAULTS, Cause.HEAVY: Help.LIGHT_FIRST, Cause.BURSTS: Help.CPU_BURST}


class PoolVerdict(StrEnum):
    HELPS = "helps"
    NOTHING = "nothing"
    UNKNOWN = "unknown"
    CANNOT_RUN = "cannot_run"


class Workload(NamedTuple):
    namespace: str
    kind: str
    name: str

    @classmethod
    def of(cls, pod: Pod) -> "Workload":
        if pod.workload == pod.uid:
            return cls(pod.namespace, "Pod", pod.name)
        kind, _, name = pod.workload.removeprefix(f"{pod.namespace}/").partition("/")
        return cls(pod.namespace, kind.partition(".")[0], name)


@dataclass
class Waiting:
    """One workload's waits of one cause."""

    workload: Workload
    cause: Cause
    samples: int = 0
    nodes: set[str] = field(default_factory=set)
    best_effort: bool = False
    hidden: bool = False
    _pods: int = 0
    _wait: float = 0.0
    _cores: float = 0.0
    _rivals: defaultdict[Workload, float] = field(default_factory=lambda: defaultdict(float))

    def add(self, node: str, waiters: list[Waiter], rivals: Iterable[tuple[Pod, float]]) -> None:
        """Its pods that waited in one sample."""
        self.samples += 1
        self.nodes.add(node)
        for waiter in waiters:
            self._pods += 1
            self._wait += waiter.wait
            self._cores += waiter.cores
            self.best_effort |= waiter.pod.qos is Qos.BEST_EFFORT
            self.hidden |= waiter.hidden
        for rival, cores in rivals:
            self._rivals[Workload.of(rival)] += cores

    @property
    def wait(self) -> float:
        """The part of the time, for a mean pod while it waited. `cores` is the same pod's."""
        return self._wait / self._pods

    @property
    def cores(self) -> float:
        return self._cores / self._pods

    @property
    def rivals(self) -> list[Workload]:
        """Those that used most meanwhile."""
        return sorted(self._rivals, key=lambda rival: -self._rivals[rival])[:_MOST_RIVALS]


@dataclass
class Yielding:
    """A workload that the agent would lower."""

    workload: Workload
    when: Help
    why: str
    pods: set[str] = field(default_factory=set)
    """Their names."""
    cores: float = 0.0
    """The most that one of them used while services waited."""


class Pool:
    def __init__(self, node_pool: LabelledPool) -> None:
        self.node_pool = node_pool
        self.nodes: list[str] = []
        self.measured: list[str] = []
        self.without_pressure: list[str] = []
        self.unanswered: dict[str, str] = {}
        """Each node's problem."""
        self.unsupported: dict[str, str] = {}
        """Why the agent cannot run on each."""
        self.busy: list[float] = []
        """In each sample."""
        self._batch: list[float] = []
        self._unseen: list[float] = []
        self._waiting: dict[tuple[Workload, Cause], Waiting] = {}
        self._yielding: dict[Workload, Yielding] = {}
        self._samples_of: Counter[str] = Counter()
        self._batch_used = self._batch_requested = 0.0

    def add_pod(self, pod: Pod) -> None:
        """Any pod of the pool, measured or not."""
        if pod.role is Role.BATCH and may_be_lowered(pod) and not pod.finished:
            self._yields(pod, Cause.BATCH)

    def add_node(self, node: str, samples: Iterable[Sample], *, has_pressure: bool) -> None:
        self.measured.append(node)
        if not has_pressure:
            self.without_pressure.append(node)
        for sample in samples:
            self._samples_of[node] += 1
            self.busy.append(sample.busy)
            self._batch.append(sample.batch)
            self._unseen.append(sample.unseen)
            self._add_waiters(node, sample)

    @property
    def waiting(self) -> list[Waiting]:
        """What can be helped first, and then the longest waits."""
        often = [each for each in self._waiting.values() if self.how_often(each) >= _LEAST_PART]
        helped = {rival for each in often for rival in each.rivals}
        # A heavy service waits for the light ones, which is no news beside their waiting for it.
        shown = [e for e in often if e.cause is not Cause.EQUALS or e.workload not in helped]
        return sorted(shown, key=lambda each: (list(Cause).index(each.cause), -each.wait))

    def how_often(self, waiting: Waiting) -> float:
        """The part of the samples, on the nodes where it waited at all."""
        return waiting.samples / sum(self._samples_of[node] for node in waiting.nodes)

    @property
    def helps(self) -> list[Help]:
        causes = {each.cause for each in self.waiting}
        return [remedy for cause, remedy in HELP_FOR.items() if cause in causes]

    @property
    def yielding(self) -> list[Yielding]:
        switched_on = {Help.DEFAULTS, *self.helps}
        found = (each for each in self._yielding.values() if each.when in switched_on)
        return sorted(found, key=lambda each: (-each.cores, -len(each.pods), each.workload))

    @property
    def has_pressure(self) -> bool:
        return len(self.without_pressure) < len(self.measured)

    @property
    def verdict(self) -> PoolVerdict:
        if self.helps:
            return PoolVerdict.HELPS
        if len(self.unsupported) == len(self.nodes):
            return PoolVerdict.CANNOT_RUN
        return (
            PoolVerdict.UNKNOWN if self.without_pressure or self.unanswered else PoolVerdict.NOTHING
        )

    def notes(self) -> Iterator[str]:
        """What qualifies the verdict."""
        waiting = self.waiting
        for_cpu = [each for each in waiting if each.cause in (Cause.BATCH, Cause.HEAVY)]
        if self.without_pressure:
            yield self._without_pressure()
        if (
            Help.DEFAULTS in self.helps
            and self._batch_used <= _NEAR_REQUEST * self._batch_requested
        ):
            yield "Batch work here uses little more than its requests, which it keeps: expect less."
        if any(each.best_effort for each in for_cpu):
            yield "BestEffort services gain least. Give them a CPU request."
        if any(each.hidden for each in for_cpu):
            yield (
                "On a full node of many CPUs, the kernel can show a light pod's wait as 0. "
                "Such services are listed because their rivals wait."
            )
        if self.busy and (unseen := fmean(self._unseen)) > _MOST_UNSEEN:
            yield (
                f"{unseen:.0%} of the CPU went to the nodes' own processes, or to pods that have "
                "gone. Their roles are not known."
            )

    def _without_pressure(self) -> str:
        batch = fmean(self._batch)
        hint = f" Batch work used {batch:.0%} of the CPU." if batch >= LEAST_RIVAL_PART else ""
        return (
            f"No CPU pressure is reported for {len(self.without_pressure)} of the nodes read, so "
            f"whether services wait for a CPU there cannot be known.{hint} Pressure needs a "
            "kubelet from 1.34, on cgroup v2 with psi=1. The agent needs only cgroup v2, and in "
            "observe mode reads the kernel's figures itself."
        )

    def _add_waiters(self, node: str, sample: Sample) -> None:
        replicas = defaultdict(list)
        for waiter in sample.waiters:
            replicas[Workload.of(waiter.pod), waiter.cause].append(waiter)
        for (workload, cause), waiters in replicas.items():
            waiting = self._waiting.setdefault((workload, cause), Waiting(workload, cause))
            waiting.add(node, waiters, sample.rivals.get(cause, ()))
        for cause, rivals in sample.rivals.items():
            for rival, cores in rivals:
                entry = self._yields(rival, cause)
                entry.cores = max(entry.cores, cores)
                if cause is Cause.BATCH:
                    self._batch_used += cores
                    self._batch_requested += rival.cpu_millis / 1000

    def _yields(self, pod: Pod, cause: Cause) -> Yielding:
        if cause is Cause.HEAVY:
            why = "heavy, so it goes behind with light_first"
        elif pod.role is Role.BATCH:
            why = f"batch: {pod.role_evidence}"
        else:
            why = "no role, and it seems to take all the CPU it is offered"
        workload = Workload.of(pod)
        entry = self._yielding.setdefault(workload, Yielding(workload, HELP_FOR[cause], why))
        entry.pods.add(pod.name)
        return entry
