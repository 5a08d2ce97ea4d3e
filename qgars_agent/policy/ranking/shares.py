"""Proportional-fair shares."""

from dataclasses import dataclass

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints, clamp

_TINY = 1e-200
# Keeps every share above zero whatever γ and K are.
_LOG_SPAN = 300.0


@dataclass(frozen=True)
class Allocation:
    rank: Ints
    """From 1; 0 outside the window."""
    prior: Floats
    baseline: Floats
    shares: Floats


def proportional_fair(log_weights: Floats, present: Bools) -> Floats:
    """θ = w / Σ w, the maximum of Σ w·log θ."""
    top = np.where(present, log_weights, -_LOG_SPAN).max(axis=-1, keepdims=True)
    return normalise(np.exp(clamp(log_weights - top, -_LOG_SPAN, 0)), present)


def normalise(weights: Floats, present: Bools) -> Floats:
    kept = np.where(present, weights, 0.0)
    shares: Floats = kept / np.maximum(kept.sum(axis=-1, keepdims=True), _TINY)
    return shares
