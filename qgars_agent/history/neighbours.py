"""Who ran while a pod waited most. The kernel does not say whom a task waited for, so we infer it.

Each interval has a *level*: 0 if the pod waited more than half of the time, 1 for more than a
quarter, and so on. The pod's *worst wait* is its two worst levels. A neighbour's use in those
intervals is set against its use in the others.

A database runs 1 core all day, and a Job runs 0.8 cores only while the pod waits. The Job *rose*
with the wait, so it is named first. If nobody rose, the largest comes first. A stream of short
Jobs can fill a node though none of them is large, so small batch workloads count as one neighbour.
"""

from dataclasses import dataclass

import numpy as np

from qgars_agent.history.answer import Neighbour, WorstWait
from qgars_agent.history.interval import MILLISECOND, Block
from qgars_agent.policy.arrays import Floats, Ints
from qgars_agent.policy.roles import Role

MOST_NEIGHBOURS = 5

# The level of a wait under 1/256 of the time, which is never the worst wait.
_CALM = 8
_LEVELS = _CALM + 1
# One short interval can be noise. The levels count from the first that adds up to this long.
_LEAST_SECONDS = 5.0
# A rise or a workload is large from this part of what all neighbours used.
_LARGE_PART = 0.1
_LISTED_PART = 0.01
# A day can have tens of thousands of Jobs. Those that ran least during a wait lose their names.
_MOST_REMEMBERED = 1000


@dataclass(slots=True)
class _Workload:
    namespace: str
    name: str
    role: str
    used: Floats
    """CPU seconds at each level."""
    count: int = 1


class NeighbourSearch:
    def __init__(self) -> None:
        self._seconds, self._waited, self._busy = np.zeros((3, _LEVELS))
        self._workloads: dict[tuple[str, str, str], _Workload] = {}
        self._small_batch: list[_Workload] = []
        self._longest = (0.0, 0.0)
        """The longest wait in one interval, and that interval's middle."""

    def add(self, block: Block, own: Ints) -> None:
        """`own` are the indices of the rows that are asked about."""
        rows, count = block.rows, len(block.intervals)
        # A pod on CPUs of its own neither waits for a neighbour nor keeps one waiting.
        rivals = ~rows["pinned"]
        rivals[own], own = False, own[rivals[own]]
        replicas = np.bincount(block.interval[own], minlength=count)

        def mean(column: str) -> Floats:
            total = np.bincount(block.interval[own], rows[column][own], count)
            return np.asarray(total / np.maximum(replicas, 1))

        waited, seconds = MILLISECOND * mean("waited"), block.seconds * (replicas > 0)
        level = (-np.log2(np.clip(waited / block.seconds, 2.0**-_CALM, 1))).astype(np.intp)
        self._seconds += np.bincount(level, seconds, _LEVELS)
        self._waited += np.bincount(level, waited, _LEVELS)
        self._busy += np.bincount(level, mean("busy") / 100 * seconds, _LEVELS)
        longest, middle = int(waited.argmax()), block.start + block.seconds / 2
        self._longest = max(self._longest, (float(waited[longest]), float(middle[longest])))

        rivals &= replicas[block.interval] > 0
        cells = rows["pod"][rivals].astype(np.intp) * _LEVELS + level[block.interval[rivals]]
        used = np.bincount(cells, MILLISECOND * rows["used"][rivals], len(block.pods) * _LEVELS)
        self._book(block, used.reshape(-1, _LEVELS).astype(float))

    def worst_wait(self) -> WorstWait | None:
        """None if the pod hardly waited."""
        first = int((self._seconds.cumsum() < _LEAST_SECONDS).sum())
        worst = np.arange(_LEVELS) < min(first + 2, _CALM)
        seconds, other_seconds = float(self._seconds @ worst), float(self._seconds @ ~worst)
        if not seconds:
            return None

        def cores(workload: _Workload) -> float:
            return float(workload.used @ worst) / seconds

        total = sum(map(cores, (*self._workloads.values(), *self._small_batch)))
        named, small, neighbours = [], list(self._small_batch), []
        for each in filter(cores, self._workloads.values()):
            if each.role == Role.BATCH and cores(each) < _LARGE_PART * total:
                small.append(each)
            else:
                named.append(each)
        for each in (*named, *_as_one(small)):
            if cores(each) > _LISTED_PART * total:
                otherwise = None
                if other_seconds >= _LEAST_SECONDS:
                    otherwise = float(each.used @ ~worst) / other_seconds
                rose = otherwise is not None and cores(each) - otherwise >= _LARGE_PART * total
                who = each.namespace, each.name, each.role
                neighbours.append(Neighbour(*who, cores(each), otherwise, rose))
        return WorstWait(
            at=self._longest[1],
            seconds=seconds,
            wait=float(self._waited @ worst) / seconds,
            busy=float(self._busy @ worst) / seconds,
            neighbours=sorted(neighbours, key=_suspicion, reverse=True)[:MOST_NEIGHBOURS],
        )

    def _book(self, block: Block, used: Floats) -> None:
        for index in np.flatnonzero(used.any(axis=1)).tolist():
            pod = block.pods[index]
            if workload := self._workloads.get(key := (pod.namespace, pod.kind, pod.workload)):
                workload.used += used[index]
            else:
                name = f"{pod.kind}/{pod.workload}"
                self._workloads[key] = _Workload(pod.namespace, name, pod.role, used[index].copy())
        if len(self._workloads) > 2 * _MOST_REMEMBERED:
            wait = 2.0 ** -np.arange(_LEVELS)
            ranked = sorted(self._workloads.items(), key=lambda each: -float(each[1].used @ wait))
            self._workloads = dict(ranked[:_MOST_REMEMBERED])
            batch = [each for _, each in ranked[_MOST_REMEMBERED:] if each.role == Role.BATCH]
            self._small_batch = _as_one(self._small_batch + batch)


def _as_one(batch: list[_Workload]) -> list[_Workload]:
    if len(batch) < 2:
        return batch
    count, namespaces = sum(each.count for each in batch), {each.namespace for each in batch}
    namespace = namespaces.pop() if len(namespaces) == 1 else "*"
    used = np.sum([each.used for each in batch], axis=0)
    return [_Workload(namespace, f"{count} small workloads", Role.BATCH.value, used, count)]


def _suspicion(neighbour: Neighbour) -> tuple[bool, float]:
    return neighbour.rose, neighbour.cores - neighbour.rose * (neighbour.cores_otherwise or 0)
