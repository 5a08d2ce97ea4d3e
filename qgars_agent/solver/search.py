"""What every solver behind the contract is asked for, besides the model."""

from collections.abc import Callable
from dataclasses import dataclass

from qgars_agent.solver.models import Model, Order

MAX_COUNT = 2**32 - 1


@dataclass(frozen=True, eq=False)
class Search:
    seed: int = 0
    warm_start: Order | None = None
    sweeps: int = 0  # 0 leaves it to the solver
    reads: int = 1
    time_limit: float = float("inf")


Solve = Callable[[Model, Search], Order]
