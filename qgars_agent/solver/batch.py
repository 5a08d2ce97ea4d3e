"""Many backlog rankings in one call, in this process."""

import numpy as np
from numpy.typing import NDArray

from qgars_agent.solver.kernel.backlog import rank_rows
from qgars_agent.solver.kernel.schedule import Effort
from qgars_agent.solver.models import ModelError, check_beta, check_size, check_values


def rank_batch(
    backlog: NDArray[np.float64],
    sizes: NDArray[np.intp],
    *,
    beta: float,
    seeds: NDArray[np.int64],
) -> NDArray[np.intp]:
    """Row b ranks its first `sizes[b]` entries. The rest of the row stays the identity."""
    if backlog.ndim != 2 or not sizes.shape == seeds.shape == backlog.shape[:1]:
        raise ModelError("backlog must have the shape (B, K), and sizes and seeds the shape (B,)")
    rows, most = backlog.shape
    check_size(most, "backlog")
    check_beta(beta)
    if rows and not 0 <= sizes.min() <= sizes.max() <= most:
        raise ModelError(f"sizes must be from 0 to {most}")
    orders = np.empty((rows, most), np.intp)
    orders[:] = np.arange(most)
    used = np.ascontiguousarray(np.where(orders < sizes[:, None], backlog, 0), np.float64)
    check_values(used, "backlog")
    rank_rows(used, sizes.astype(np.intp), beta, seeds.astype(np.int64), orders, Effort())
    return orders
