"""Who ran while a pod waited most. The kernel does not say whom a task waited for, so we infer it.

Each interval has a *level*: 0 if the pod waited more than half of the time, 1 for more than a
quarter, and so on. The pod's *worst wait* is its two worst levels. A neighbour's use in those
intervals is set against its use in the others.

A database runs 1 core all day, and a Job runs 0.8 cores only while the pod waits. The Job *rose*
with the wait, so it is named first. If nobody rose, the largest comes first.
"""

from dataclasses import dataclass

import numpy as np

from qgars_agent.history.answer import Neighbour, WorstWait
from qgars_agent.history.interval import MILLISECOND, Block
from qgars_agent.policy.arrays import Floats, Ints

MOST_NEIGHBOURS = 5

# The level of a wait under 1/256 of the time, which is never the worst wait.
_CALM = 8
_LEVELS = _CALM + 1
# One short interval can be noise. The levels count from the first that adds up to this long.
_LEAST_SECONDS = 5.0
# A rise counts from this part of what all neighbours used. A neighbour is listed from the next.
_RISE_PART, _LISTED_PART = 0.1, 0.01
# A day can have tens of thousands of Jobs. Those that ran least during a wait are forgotten.
_MOST_REMEMBERED = 1000


@dataclass(slots=True)
class _Workload:
    role: str
    used: Floats
    """CPU seconds at each level."""


class NeighbourSearch:
    def __init__(self) -> None:
        self._seconds, self._waited, self._busy = np.zeros((3, _LEVELS))
        self._workloads: dict[tuple[str, str, str], _Workload] = {}
        self._longest = (0.0, 0.0)
        """The longest wait in one interval, and when that began."""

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
        longest = int(waited.argmax())
        self._longest = max(self._longest, (float(waited[longest]), float(block.start[longest])))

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
        cores = {key: float(each.used @ worst) / seconds for key, each in self._workloads.items()}
        total, neighbours = sum(cores.values()), []
        for key, workload in self._workloads.items():
            if cores[key] > _LISTED_PART * total:
                otherwise = None
                if other_seconds >= _LEAST_SECONDS:
                    otherwise = float(workload.used @ ~worst) / other_seconds
                rose = otherwise is not None and cores[key] - otherwise >= _RISE_PART * total
                namespace, kind, name = key
                figures = cores[key], otherwise, rose
                neighbours.append(Neighbour(namespace, f"{kind}/{name}", workload.role, *figures))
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
                self._workloads[key] = _Workload(pod.role, used[index].copy())
        if len(self._workloads) > 2 * _MOST_REMEMBERED:
            wait = 2.0 ** -np.arange(_LEVELS)
            ranked = sorted(self._workloads.items(), key=lambda each: -float(each[1].used @ wait))
            self._workloads = dict(ranked[:_MOST_REMEMBERED])


def _suspicion(neighbour: Neighbour) -> tuple[bool, float]:
    return neighbour.rose, neighbour.cores - neighbour.rose * (neighbour.cores_otherwise or 0)
