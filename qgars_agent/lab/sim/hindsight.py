"""The backlog seen afterwards, on which Hedge scores its two experts.

A wrong prediction shows only when tasks finish or overrun. So each node keeps one past decision
open, and scores it once most of its tasks have finished.
"""

import numpy as np

from qgars_agent.lab.sim.progress import Progress
from qgars_agent.lab.sim.rows import padded_rows
from qgars_agent.policy.arrays import Floats, Ints
from qgars_agent.policy.hedge import shadow_losses


class Hindsight:
    def __init__(self, nodes: int) -> None:
        self._size = np.zeros(nodes, np.intp)
        self._tasks: Ints = np.zeros(0, np.intp)
        self._then: Floats = np.zeros((3, 0))  # attained, prior share, baseline share

    def remember(self, progress: Progress, tasks: Ints, prior: Floats, baseline: Floats) -> None:
        node = progress.node[tasks]
        new = self._size[node] == 0
        np.add.at(self._size, node[new], 1)
        then = np.stack([progress.attained[tasks], prior, baseline])
        self._tasks = np.concatenate([self._tasks, tasks[new]])
        self._then = np.concatenate([self._then, then.compress(new, axis=1)], axis=1)

    def losses(self, progress: Progress) -> tuple[Floats, Floats]:
        """By node, the prior's and the baseline's. Both are zero where nothing is due."""
        node = progress.node[self._tasks]
        finished = np.bincount(node[progress.finished[self._tasks]], minlength=len(self._size))
        due = 2 * finished > self._size
        losses = np.zeros((2, len(self._size)))
        if not due.any():
            return losses[0], losses[1]
        closing = due[node]
        tasks = self._tasks[closing]
        attained, prior, baseline = self._then.compress(closing, axis=1)
        self._tasks, self._then = self._tasks[~closing], self._then.compress(~closing, axis=1)
        self._size[due] = 0

        total = np.where(
            progress.finished[tasks], progress.attained[tasks], progress.estimate[tasks]
        )
        backlog = progress.weight[tasks] / np.maximum(total - attained, 1e-9 * total)
        for nodes, places, present in padded_rows(node[closing]):
            seen = backlog[places] * present
            losses[:, nodes] = shadow_losses(seen, prior[places], baseline[places])
        return losses[0], losses[1]
