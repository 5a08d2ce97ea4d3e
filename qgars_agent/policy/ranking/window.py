"""The rank.

The *window* is the K largest urgencies, and the *ranker* puts them in order. Urgencies
of 2, 8 and 4 reach it as 1, 0.5 and 0.25, times `rank_scale`. Leading axes are independent nodes,
so that the simulator can rank thousands in one call.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints, pick
from qgars_agent.policy.settings import PolicySettings

Ranker = Callable[[Floats, Ints], Ints]
"""(urgency, sizes) → order. The window's urgency comes largest first. The order permutes the first
`sizes` places and leaves the rest alone."""


def rank_by_sort(urgency: Floats, sizes: Ints) -> Ints:
    return np.broadcast_to(np.arange(urgency.shape[-1]), urgency.shape)


def select_window(urgency: Floats, present: Bools, k: int, cutoff: float) -> tuple[Ints, Ints]:
    """The indices of the K largest urgencies, ties by arrival, and how many of them are members.

    An urgency below `cutoff` times the largest is no member even where there is room.
    """
    score = np.where(present, urgency, -1.0)
    top = np.argsort(-score, axis=-1, kind="stable")[..., :k]
    best = pick(score, top)
    members = best >= np.maximum(best[..., :1], 0) * cutoff
    return top, np.asarray(members.sum(axis=-1))


@dataclass(frozen=True)
class Window:
    """The K largest urgencies, in the ranker's order."""

    by_rank: Ints
    """Pod indices. Places from `sizes` on are not members."""
    sizes: Ints


def rank_window(
    urgency: Floats, present: Bools, cutoff: float, settings: PolicySettings, ranker: Ranker
) -> Window:
    """An urgency below `cutoff` times the largest stays outside the window."""
    window, sizes = select_window(urgency, present, settings.window, cutoff)
    inside = np.arange(window.shape[-1]) < sizes[..., None]
    queued = np.where(inside, pick(urgency, window), 0.0)
    largest = np.where(queued[..., :1] > 0, queued[..., :1], 1.0)
    order = ranker(queued / largest * settings.rank_scale, sizes)
    return Window(pick(window, order), sizes)
