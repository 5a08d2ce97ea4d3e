"""From the rank to shares.

The ranks form a *ladder*: rank r stands as high as the r-th largest urgency. Pods of equal urgency
share a rank. A pod's *claim* is its request times the height of its rank, and the *prior* divides
the CPU in proportion to the claims. The *baseline* divides it by requests alone, as the kubelet
does. The *shares* mix the two by λ.

Two pods request 1 CPU each, with urgencies 3 and 1. If the first ranks first, the prior is 0.75 and
0.25; if the ranker puts it second, 0.25 and 0.75. At λ = 0.8 the first order gives 0.7 and 0.3.

Weights cannot rise, so shares are carried as *factors*: the part of its kubelet weight that a pod
keeps. The pod that gains most keeps all of it. So 0.7 and 0.3 are factors of 1 and 0.43.
"""

from dataclasses import dataclass

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints, clamp
from qgars_agent.policy.ranking.window import Ranker, rank_window
from qgars_agent.policy.settings import PolicySettings

# Keeps every share above zero whatever γ and K are.
_LOG_SPAN = 300.0
_TINY = 1e-200


@dataclass(frozen=True)
class Allocation:
    rank: Ints
    """From 1; 0 outside the window."""
    prior: Floats
    baseline: Floats
    shares: Floats


def rank_pods(
    urgency: Floats, present: Bools, settings: PolicySettings, ranker: Ranker
) -> tuple[Ints, Floats]:
    """Each pod's rank, and the factor that the prior gives it for that."""
    rank, factor = np.zeros(len(urgency), dtype=np.intp), np.ones(len(urgency))
    if not present.any():
        return rank, factor
    levels, level_of_pod = np.unique(urgency[present], return_inverse=True)
    window = rank_window(levels, np.ones(len(levels), dtype=bool), 0.0, settings, ranker)
    ranked, ranks = window.by_rank, np.zeros(len(levels), dtype=np.intp)
    ranks[ranked] = np.arange(1, len(ranked) + 1)

    # Heights are logarithms, since γ^K can overflow. The last rank stands at its own urgency, and
    # so do the pods outside the window unless ε is set.
    height = np.log(np.maximum(levels, _TINY))
    ladder = height[::-1][: len(ranked)].copy()
    if settings.gamma is not None:
        ladder = ladder[-1] + np.log(settings.gamma) * np.arange(len(ranked))[::-1]
    if settings.epsilon is not None:
        height[:] = ladder[-1] + np.log(settings.epsilon)
    height[ranked] = ladder
    rank[present] = ranks[level_of_pod]
    factor[present] = np.exp(np.maximum(height - ladder[0], -_LOG_SPAN))[level_of_pod]
    return rank, factor


def mix(factors: Floats, baseline: Floats, trust: Floats) -> Floats:
    """The factors of λ · prior + (1 − λ) · baseline, for each row of `factors` and its λ."""
    gain = (trust / np.maximum(factors @ baseline, _TINY))[:, None]
    return np.asarray((gain * factors + (1 - trust[:, None])) / (gain + (1 - trust[:, None])))


def proportional_fair(log_weights: Floats, present: Bools) -> Floats:
    """θ = w / Σ w, the maximum of Σ w·log θ."""
    top = np.where(present, log_weights, -_LOG_SPAN).max(axis=-1, keepdims=True)
    return normalise(np.exp(clamp(log_weights - top, -_LOG_SPAN, 0)), present)


def normalise(weights: Floats, present: Bools) -> Floats:
    kept = np.where(present, weights, 0.0)
    shares: Floats = kept / np.maximum(kept.sum(axis=-1, keepdims=True), _TINY)
    return shares
