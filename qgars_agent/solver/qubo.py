"""The paper's literal QUBO: K² binary variables, where v·K + r says that item v has rank r."""

import json
from dataclasses import dataclass
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from qgars_agent.solver.models import Floats, GeneralModel, Model, ModelError, Order

# 100 items already make 50 million couplings.
MAX_QUBO_ITEMS = 100
_NUMBERS_PER_WRITE = 1 << 16


@dataclass(frozen=True, eq=False)
class Qubo:
    """H(x) = offset + linear·x + Σ couplings[n]·x[heads[n]]·x[tails[n]]."""

    linear: Floats
    heads: NDArray[np.int32]
    tails: NDArray[np.int32]
    couplings: Floats
    offset: float
    penalty: float

    def write_json(self, file: TextIO) -> None:
        """Write what `dimod.BinaryQuadraticModel.from_serializable` takes."""
        header = {
            "type": "BinaryQuadraticModel",
            "version": {"bqm_schema": "3.0.0"},
            "use_bytes": False,
            "index_type": "int32",
            "bias_type": "float64",
            "num_variables": len(self.linear),
            "num_interactions": len(self.couplings),
            "variable_labels": list(range(len(self.linear))),
            "variable_type": "BINARY",
            "offset": self.offset,
            "info": {"penalty": self.penalty},
            "linear_biases": self.linear.tolist(),
        }
        file.write(json.dumps(header).removesuffix("}"))
        columns: dict[str, NDArray[np.generic]] = {
            "head": self.heads,
            "tail": self.tails,
            "biases": self.couplings,
        }
        for name, values in columns.items():
            file.write(f', "quadratic_{name}": [')
            for at in range(0, len(values), _NUMBERS_PER_WRITE):
                numbers = json.dumps(values[at : at + _NUMBERS_PER_WRITE].tolist())
                file.write((", " if at else "") + numbers[1:-1])
            file.write("]")
        file.write("}\n")


def penalty(model: GeneralModel) -> float:
    """The paper's A = B: the most that placing one item can cost.

    Its formula takes g ≤ 1 and a symmetric Q for granted, and gives 0 when nothing is queued. This
    one equals it on the paper's models and holds on all others.
    """
    q, g = _off_diagonal(model.interference), _off_diagonal(model.rank_pairs)
    pairs = max(1.0, (g + g.T).max()) * np.maximum(q, q.T).sum(axis=1)
    return float((_placement_cost(model).max(axis=1) + pairs).max()) or 1.0


def build_qubo(model: Model, weight: float | None = None) -> Qubo:
    """H_cost + H_pen, with `weight` as A and B if given."""
    size = model.size
    if size > MAX_QUBO_ITEMS:
        raise ModelError(f"the QUBO takes at most {MAX_QUBO_ITEMS} items, and this has {size}")
    general = model.general()
    weight = penalty(general) if weight is None else weight
    q, g = general.interference, _off_diagonal(general.rank_pairs)
    same_rank = 2 * weight * np.eye(size)
    heads, tails, couplings = [], [], []
    for v in range(size):
        # [r, u − v, s] couples (v, r) with (u, s), for u ≥ v.
        block = g[:, None] * q[v, v:, None] + g.T[:, None] * q[v:, v, None] + same_rank[:, None]
        block[:, 0] = np.triu(np.full((size, size), 2 * weight), 1)
        block = block.reshape(size, -1)
        head, tail = np.nonzero(block)
        heads.append((head + v * size).astype(np.int32))
        tails.append((tail + v * size).astype(np.int32))
        couplings.append(block[head, tail])
    return Qubo(
        (_placement_cost(general) - 2 * weight).ravel(),
        np.concatenate(heads),
        np.concatenate(tails),
        np.concatenate(couplings),
        offset=2 * weight * size,
        penalty=weight,
    )


def is_permutation(bits: NDArray[np.bool_]) -> bool:
    """`bits` is indexed by item, then rank."""
    return bool((bits.sum(axis=0) == 1).all() and (bits.sum(axis=1) == 1).all())


def repair(bits: NDArray[np.bool_], by_priority: Order) -> Order:
    """Each item in turn takes the first free rank it claims. Those left over fill the gaps."""
    order = np.full(len(bits), -1, np.intp)
    unplaced = []
    for item in by_priority:
        claims = np.flatnonzero(bits[item] & (order < 0))
        if len(claims):
            order[claims[0]] = item
        else:
            unplaced.append(item)
    order[order < 0] = unplaced
    return order


def _placement_cost(model: GeneralModel) -> Floats:
    return model.cost + np.outer(model.interference.diagonal(), model.rank_pairs.diagonal())


def _off_diagonal(matrix: Floats) -> Floats:
    return np.where(np.eye(len(matrix), dtype=bool), 0.0, matrix)
