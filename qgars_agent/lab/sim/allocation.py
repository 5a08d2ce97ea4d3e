"""The paper's chain for one epoch: window, rank, shares, mix.

Leading axes are independent nodes, so a simulator can decide for thousands in one call.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qgars_agent.lab.sim import completion, pressure
from qgars_agent.policy.arrays import Bools, Floats, Ints
from qgars_agent.policy.ranking.shares import Allocation, normalise, proportional_fair
from qgars_agent.policy.ranking.window import Ranker, rank_window
from qgars_agent.policy.settings import PolicySettings

# One geometric series cannot fit backlogs of very different sizes, so with a fitted ε a negligible
# backlog stays outside the window.
_NEGLIGIBLE = 0.01


@dataclass(frozen=True)
class Loss:
    """What γ and ε are fitted to, and what Hedge scores its experts by."""

    fit_log_gamma: Callable[[Floats, Ints], Floats]
    fit_log_epsilon: Callable[[Floats, Floats, Floats, Bools], Floats]
    of_experts: Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]


PRESSURE = Loss(pressure.fit_log_gamma, pressure.fit_log_epsilon, pressure.shadow_losses)
"""The paper's Σ q/θ."""
COMPLETION = Loss(completion.fit_log_gamma, completion.fit_log_epsilon, completion.shadow_losses)


def allocate(
    backlog: Floats,
    requests: Floats,
    present: Bools,
    trust: Floats,
    settings: PolicySettings,
    ranker: Ranker,
    loss: Loss = PRESSURE,
) -> Allocation:
    cutoff = _NEGLIGIBLE if settings.epsilon is None else 0.0
    window = rank_window(backlog, present, cutoff, settings, ranker)
    by_rank, sizes = window.by_rank, window.sizes
    position = np.arange(by_rank.shape[-1])
    inside = position < sizes[..., None]
    queued = np.where(inside, np.take_along_axis(backlog, by_rank, axis=-1), 0.0)
    largest = queued.max(axis=-1, keepdims=True)
    largest = np.where(largest > 0, largest, 1.0)
    ranked = queued / largest

    fixed = settings.gamma
    log_gamma = loss.fit_log_gamma(ranked, sizes) if fixed is None else np.log(fixed)
    window_weights = (sizes[..., None] - 1 - position) * np.asarray(log_gamma)[..., None]
    if settings.epsilon is None:
        outside = loss.fit_log_epsilon(backlog / largest, ranked, window_weights, inside)
    else:
        outside = np.log(settings.epsilon)
    rank = np.zeros(backlog.shape, dtype=np.intp)
    np.put_along_axis(rank, by_rank, np.where(inside, position + 1, 0), axis=-1)
    log_weights = np.zeros(backlog.shape)
    np.put_along_axis(log_weights, by_rank, window_weights, axis=-1)

    prior = proportional_fair(np.where(rank > 0, log_weights, outside), present)
    baseline = normalise(requests, present)
    mix = trust[..., None]
    return Allocation(rank, prior, baseline, mix * prior + (1 - mix) * baseline)
