"""The two backlogs that a node can rank by."""

import numpy as np

from qgars_agent.lab.sim.chains import Places, chain_backlog, locate, longest_tails
from qgars_agent.lab.sim.progress import Progress
from qgars_agent.policy.arrays import Floats, Ints


class TaskBacklog:
    """ω / the task's remaining time: all that the paper's node knows."""

    def __init__(self, weighted: bool = True) -> None:
        self._weighted = weighted

    def predicted(self, progress: Progress, tasks: Ints) -> tuple[Floats, Places | None]:
        return self.counted(progress, tasks) / progress.remaining(tasks), None

    def counted(self, progress: Progress, tasks: Ints) -> Floats:
        """The backlog if every unfinished task took one unit of time."""
        return progress.weight[tasks] if self._weighted else np.ones(len(tasks))


class ChainBacklog:
    """From the task's place on its workflow's critical path."""

    def __init__(self) -> None:
        # A task's successors have not started, so its tail never changes.
        self._tail: Floats | None = None
        self._hops: Floats | None = None

    def predicted(self, progress: Progress, tasks: Ints) -> tuple[Floats, Places | None]:
        if self._tail is None:
            self._tail = longest_tails(progress.predicted, progress.edges)
        ready = np.flatnonzero(progress.ready)
        remaining, tail = progress.remaining(ready), self._tail[ready]
        places = locate(progress.workflow[ready], remaining, tail, progress.blocked_work)
        places = places.take(np.searchsorted(ready, tasks))
        return chain_backlog(progress.weight[tasks], places), places

    def counted(self, progress: Progress, tasks: Ints) -> Floats:
        if self._hops is None:
            self._hops = longest_tails(np.ones(len(progress.node)), progress.edges)
        ready = np.flatnonzero(progress.ready)
        units, hops = np.ones(len(ready)), self._hops[ready]
        places = locate(progress.workflow[ready], units, hops, progress.blocked_tasks)
        return chain_backlog(progress.weight[tasks], places.take(np.searchsorted(ready, tasks)))
