"""The ranking problems, checked on construction, with their exact energies."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

# The compiled kernels embed this, so clear their cache after changing it.
MAX_ITEMS = 256
# Products of two values, summed over every pair of ranks, stay finite.
MAX_VALUE = 1e100

Floats = NDArray[np.float64]
Order = NDArray[np.intp]


class ModelError(ValueError):
    """The input is no ranking problem. The message says why."""


def check_size(size: int, name: str) -> None:
    if size == 0:
        raise ModelError(f"{name} is empty")
    if not 0 < size <= MAX_ITEMS:
        raise ModelError(f"{name} has {size} items; the solver takes 1 to {MAX_ITEMS}")


def check_values(values: Floats, name: str) -> None:
    valid = (values >= 0) & (values <= MAX_VALUE)
    if not valid.all():
        index = tuple(np.argwhere(~valid)[0])
        where = name + "".join(f"[{i}]" for i in index)
        raise ModelError(f"{where} is {values[index]:g}; values must be from 0 to {MAX_VALUE:g}")


def check_beta(beta: float) -> None:
    if not 0 < beta <= MAX_VALUE:
        raise ModelError(f"beta is {beta:g}; it must be above 0 and at most {MAX_VALUE:g}")


def as_order(indices: ArrayLike, size: int, name: str) -> Order:
    order = np.array(indices)
    if order.shape != (size,) or sorted(order.tolist()) != list(range(size)):
        raise ModelError(f"{name} is not a permutation of 0 to {size - 1}")
    return order.astype(np.intp)


class BacklogModel:
    """The paper's H_cost: c = q·r, Q = q·qᵀ / max(q)² and g(Δ) = exp(−β·Δ)."""

    def __init__(self, backlog: ArrayLike, beta: float) -> None:
        self.backlog: Floats = np.array(backlog, dtype=np.float64)
        self.beta = beta
        if self.backlog.ndim != 1:
            raise ModelError("backlog must be a flat list of numbers")
        self.size = len(self.backlog)
        check_size(self.size, "backlog")
        check_values(self.backlog, "backlog")
        check_beta(beta)

    def sorted_order(self) -> Order:
        """Largest backlog first, ties in input order."""
        return np.argsort(-self.backlog, kind="stable")

    def sort_is_optimal(self) -> bool:
        """Whether no step towards the sort can raise the energy, as `rank_rows` tests it.

        That always holds from a largest backlog of e^−β up, however small the others are.
        """
        largest, decay = self.backlog.max(), math.exp(-self.beta)
        return bool(
            largest == self.backlog.min() or largest >= decay * (1 - decay ** (self.size - 2))
        )

    def energy(self, order: Order) -> float:
        ranked = self.backlog[order]
        weights = ranked / (ranked.max() or 1.0)
        ranks = np.arange(1.0, self.size + 1)
        products_by_distance = np.correlate(weights, weights, "full")[self.size :]
        return float(ranked @ ranks + products_by_distance @ np.exp(-self.beta * ranks[:-1]))

    def general(self) -> "GeneralModel":
        weights = self.backlog / (self.backlog.max() or 1.0)
        ranks = np.arange(1.0, self.size + 1)
        interference = np.outer(weights, weights)
        np.fill_diagonal(interference, 0)
        return GeneralModel(
            np.outer(self.backlog, ranks), interference, decay_matrix(self.size, self.beta)
        )


@dataclass(frozen=True, eq=False)
class GeneralModel:
    """H = Σ c[order[r], r] + Σ g[r, s]·Q[order[r], order[s]], over all ranks r and s."""

    cost: Floats
    interference: Floats
    rank_pairs: Floats

    @classmethod
    def checked(cls, c: Floats, q: Floats, g: Floats) -> "GeneralModel":
        size = len(q)
        check_size(size, "Q")
        for name, matrix in [("Q", q), ("c", c), ("g", g)]:
            if matrix.shape != (size, size):
                shape = " by ".join(map(str, matrix.shape))
                raise ModelError(f"{name} is {shape}; it must be {size} by {size}")
            check_values(matrix, name)
        return cls(c, q, g)

    @property
    def size(self) -> int:
        return len(self.cost)

    def sorted_order(self) -> Order:
        """First the item that loses most by going last. For c = q·r that is the sort by q."""
        return np.argsort(self.cost[:, 0] - self.cost[:, -1], kind="stable")

    def energy(self, order: Order) -> float:
        pairs = self.interference[np.ix_(order, order)] * self.rank_pairs
        return float(self.cost[order].trace() + pairs.sum())

    def general(self) -> "GeneralModel":
        return self


Model = BacklogModel | GeneralModel


def decay_matrix(size: int, beta: float) -> Floats:
    """The paper's g as a matrix: exp(−β·(r − s)) where s < r, and 0 elsewhere."""
    ranks = np.arange(size, dtype=np.float64)
    return np.tril(np.exp(-beta * np.abs(ranks[:, None] - ranks)), -1)
