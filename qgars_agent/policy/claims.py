"""From urgency to shares: the rank, the prior, and its mix with the baseline.

The ranks form a ladder. Rung r is as high as the r-th largest urgency, and a pod's claim is its
request times its rung. So when the rank is right, a pod's claim is its request times its own
urgency, equal pods stay equal, and a small difference in urgency makes a small one in shares. The
paper's ladder, with the same step γ between all ranks, can do none of that.
"""

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats
from qgars_agent.policy.ranking.shares import Allocation, normalise, proportional_fair
from qgars_agent.policy.ranking.window import Ranker, rank_window
from qgars_agent.policy.settings import PolicySettings

# Among equally urgent pods the longer backlog ranks first. They get equal rungs all the same.
_TIE_BREAK = 1e-6
_LEAST_URGENCY = 1e-12


def share_by_rank(
    urgency: Floats,
    backlog: Floats,
    request: Floats,
    present: Bools,
    trust: float,
    settings: PolicySettings,
    ranker: Ranker,
) -> Allocation:
    rank = np.zeros(len(urgency), dtype=np.intp)
    if not present.any():
        nothing = np.zeros(len(urgency))
        return Allocation(rank, nothing, nothing, nothing)
    keys = urgency * (1 + _TIE_BREAK * backlog / (1 + backlog))
    window = rank_window(keys, present, 0.0, settings, ranker)
    ranked = window.by_rank[: int(window.sizes)]
    rank[ranked] = np.arange(1, len(ranked) + 1)

    # In logarithms, since γ^K can overflow. The last rank stands at its own urgency, and so do the
    # pods outside the window unless ε is set.
    rungs = np.log(np.maximum(urgency, _LEAST_URGENCY))
    ladder = -np.sort(-rungs[ranked])
    if settings.gamma is not None:
        ladder = ladder[-1] + np.log(settings.gamma) * np.arange(len(ranked))[::-1]
    if settings.epsilon is not None:
        rungs[:] = ladder[-1] + np.log(settings.epsilon)
    rungs[ranked] = ladder

    prior = proportional_fair(rungs + np.log(request), present)
    baseline = normalise(request, present)
    return Allocation(rank, prior, baseline, trust * prior + (1 - trust) * baseline)
