"""What every solver behind the contract is asked for, besides the model."""

from collections.abc import Callable
from dataclasses import dataclass

from qgars_agent.solver.models import Model, Order


@dataclass(frozen=True, eq=False)
class Search:
    seed: int = 0
    warm_start: Order | None = None
    # 0 leaves each of these to the solver.
    sweeps: int = 0
    reads: int = 0
    time_limit: float = float("inf")

    def known_orders(self, model: Model) -> list[Order]:
        """The sort and any warm start. No answer may be worse than these."""
        return [model.sorted_order(), *([] if self.warm_start is None else [self.warm_start])]


Solve = Callable[[Model, Search], Order]
