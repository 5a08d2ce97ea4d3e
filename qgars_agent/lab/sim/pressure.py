"""The paper's loss Σ q/θ, for the fit of γ and ε and for Hedge."""

from functools import cache

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints

_LOG_GAMMAS = np.append(0.0, np.geomspace(0.002, 2.5, 47))
_TINY = 1e-200
# Keeps every share, and so every q/θ, finite whatever γ and K are.
_LOG_SPAN = 300.0


@cache
def _rank_tables(k: int) -> tuple[Floats, Floats]:
    """For each rank r and candidate γ: γ^r, and the sum of γ^-s over s ≤ r."""
    exponent = np.outer(np.arange(k), _LOG_GAMMAS)
    return np.exp(np.minimum(exponent, _LOG_SPAN)), np.cumsum(np.exp(-exponent), axis=0)


def fit_log_gamma(ranked: Floats, sizes: Ints) -> Floats:
    """The ln γ with the least Σ q/θ. `ranked` is the backlog by rank, zero past `sizes`."""
    growth, weight_sums = _rank_tables(ranked.shape[-1])
    loss = (ranked @ growth) * weight_sums[np.maximum(sizes - 1, 0)]
    return np.asarray(_LOG_GAMMAS[loss.argmin(axis=-1)])


def fit_log_epsilon(backlog: Floats, ranked: Floats, log_weights: Floats, inside: Bools) -> Floats:
    """Each pod's ln ε with the least Σ q/θ, at most the last rank's weight of 1.

    With W = Σ w and A = Σ q/w over the window, the least is at ε = √(q·W/A).
    """
    top = log_weights[..., :1]
    weights = np.exp(np.maximum(log_weights - top, -_LOG_SPAN))
    total = np.where(inside, weights, 0).sum(axis=-1, keepdims=True)
    pressure = (ranked / weights).sum(axis=-1, keepdims=True)
    best = 0.5 * np.log(backlog * total / (pressure + _TINY) + _TINY) + top
    return np.asarray(np.minimum(best, 0.0))


def shadow_losses(backlog: Floats, prior: Floats, baseline: Floats) -> tuple[Floats, Floats]:
    """The paper's loss: each expert's Σ q/θ, over the larger of the two."""
    prior_loss, baseline_loss = (
        np.divide(backlog, shares, out=np.zeros_like(backlog), where=shares > 0).sum(axis=-1)
        for shares in (prior, baseline)
    )
    scale = np.maximum(np.maximum(prior_loss, baseline_loss), np.finfo(float).tiny)
    return prior_loss / scale, baseline_loss / scale
