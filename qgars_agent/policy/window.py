"""The top-K window."""

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints


def select_window(backlog: Floats, present: Bools, k: int, cutoff: float) -> tuple[Ints, Ints]:
    """The indices of the K largest backlogs, ties by arrival, and how many of them are members.

    A backlog below `cutoff` times the largest is no member even where there is room.
    """
    score = np.where(present, backlog, -1.0)
    top = np.argsort(-score, axis=-1, kind="stable")[..., :k]
    best = np.take_along_axis(score, top, axis=-1)
    members = best >= np.maximum(best[..., :1], 0) * cutoff
    return top, np.asarray(members.sum(axis=-1))
