"""What a scheduler may know. A task's run time is not part of it until the task has finished."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Progress:
    """By task. The engine updates the last three in place."""

    node: Ints
    weight: Floats
    predicted: Floats
    estimate: Floats
    """The prediction, doubled each time that the task outlives it."""
    attained: Floats
    finished: Bools

    def remaining(self, tasks: Ints) -> Floats:
        estimate = self.estimate[tasks]
        return np.maximum(estimate - self.attained[tasks], 1e-9 * estimate)


class Scheduler(Protocol):
    def decide(self, progress: Progress, tasks: Ints) -> Floats:
        """The shares of `tasks`: whole ready sets of two or more, by node, then by arrival."""

    def learn(self, progress: Progress) -> None:
        """Called after tasks have finished."""

    @property
    def trust(self) -> Floats | None:
        """Each node's λ, where there is one."""
