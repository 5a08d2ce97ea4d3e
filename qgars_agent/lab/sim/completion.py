"""A loss that follows weighted completion time, for the fit of γ and ε and for Hedge.

With q = weight / time left, shares θ retire weight at the rate Σ q·θ, and Smith's rule maximises
that. The paper's Σ q/θ asks instead that nobody wait, so it rejects every steep prior. Here

    loss = 1 − Σ q·θ^p / (the most that any shares reach),

which lies in [0, 1] and is convex in θ, as the regret bound needs.
"""

from functools import cache

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints

# p. At 1 a random strict order would score as well as equal shares, though it finishes later when
# run times have a long tail. Below 1 the best shares are in proportion to q^(1 / (1 − p)).
POWER = 0.6

_LOG_GAMMAS = np.append(0.0, np.geomspace(0.02, np.log(100), 31))
_TINY = 1e-200


def completion_loss(backlog: Floats, shares: Floats) -> Floats:
    relative = backlog / np.maximum(backlog.max(axis=-1, keepdims=True), _TINY)
    most = (relative ** (1 / (1 - POWER))).sum(axis=-1) ** (1 - POWER)
    reached = (relative * shares**POWER).sum(axis=-1)
    return np.asarray(np.maximum(most - reached, 0) / np.maximum(most, _TINY))


def shadow_losses(backlog: Floats, prior: Floats, baseline: Floats) -> tuple[Floats, Floats]:
    return completion_loss(backlog, prior), completion_loss(backlog, baseline)


@cache
def _rank_tables(k: int) -> tuple[Floats, Floats]:
    """For each rank r and candidate γ: γ^−r, and the sum of γ^−s over s ≤ r, each to the p."""
    weights = np.exp(-np.outer(np.arange(k), _LOG_GAMMAS))
    return weights**POWER, np.cumsum(weights, axis=0) ** POWER


def fit_log_gamma(ranked: Floats, sizes: Ints) -> Floats:
    """The ln γ with the least loss. `ranked` is the backlog by rank, zero past `sizes`."""
    weights, weight_sums = _rank_tables(ranked.shape[-1])
    reached = (ranked @ weights) / weight_sums[np.maximum(sizes - 1, 0)]
    return np.asarray(_LOG_GAMMAS[reached.argmax(axis=-1)])


def fit_log_epsilon(backlog: Floats, ranked: Floats, log_weights: Floats, inside: Bools) -> Floats:
    """Each task's best ln ε next to the first rank, at most the last rank's weight of 1."""
    best = log_weights[..., :1] + np.log(backlog + _TINY) / (1 - POWER)
    return np.asarray(np.minimum(best, 0.0))
