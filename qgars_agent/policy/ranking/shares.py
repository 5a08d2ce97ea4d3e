"""Step 4: from the rank to shares.

The ranks form a *ladder*: rank r stands as high as the r-th largest urgency. A pod's *claim* is its
request times the height of its rank, and the *prior* divides the CPU in proportion to the claims.
The *baseline* divides it by requests alone, as the kubelet does. The *shares* mix the two by λ.

Two pods request 1 CPU each, with urgencies 3 and 1. If the first ranks first, the prior is 0.75 and
0.25; if the ranker puts it second, 0.25 and 0.75. At λ = 0.8 the first order gives 0.7 and 0.3.

So with a right rank equal pods stay equal, and a small difference in urgency makes a small one in
shares. The paper's ladder, with one step γ between all ranks, is used if `gamma` is set.
"""

from dataclasses import dataclass

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints, clamp
from qgars_agent.policy.settings import PolicySettings

_TINY = 1e-200
# Keeps every share above zero whatever γ and K are.
_LOG_SPAN = 300.0
_LEAST_URGENCY = 1e-12


@dataclass(frozen=True)
class Allocation:
    rank: Ints
    """From 1; 0 outside the window."""
    prior: Floats
    baseline: Floats
    shares: Floats


def share_by_rank(
    ranked: Ints,
    urgency: Floats,
    request: Floats,
    present: Bools,
    trust: float,
    settings: PolicySettings,
) -> Allocation:
    """`ranked` holds the window's pods, first to last."""
    rank = np.zeros(len(urgency), dtype=np.intp)
    if not ranked.size:
        nothing = np.zeros(len(urgency))
        return Allocation(rank, nothing, nothing, nothing)
    rank[ranked] = np.arange(1, len(ranked) + 1)

    # Heights are logarithms, since γ^K can overflow. The last rank stands at its own urgency, and
    # so do the pods outside the window unless ε is set.
    height = np.log(np.maximum(urgency, _LEAST_URGENCY))
    ladder = -np.sort(-height[ranked])
    if settings.gamma is not None:
        ladder = ladder[-1] + np.log(settings.gamma) * np.arange(len(ranked))[::-1]
    if settings.epsilon is not None:
        height[:] = ladder[-1] + np.log(settings.epsilon)
    height[ranked] = ladder

    prior = proportional_fair(height + np.log(request), present)
    baseline = normalise(request, present)
    return Allocation(rank, prior, baseline, trust * prior + (1 - trust) * baseline)


def proportional_fair(log_weights: Floats, present: Bools) -> Floats:
    """θ = w / Σ w, the maximum of Σ w·log θ."""
    top = np.where(present, log_weights, -_LOG_SPAN).max(axis=-1, keepdims=True)
    return normalise(np.exp(clamp(log_weights - top, -_LOG_SPAN, 0)), present)


def normalise(weights: Floats, present: Bools) -> Floats:
    kept = np.where(present, weights, 0.0)
    shares: Floats = kept / np.maximum(kept.sum(axis=-1, keepdims=True), _TINY)
    return shares
