"""Hedge's three questions, each with a trust λ of its own, and their losses.

Should Jobs yield? Should declared weights and gauges hold? Should light services go first? A pod's
factor is split into a part for each, so that a vote against one leaves the others alone.

A question's part of the prior is chosen before an epoch, and scored on the use that was measured
in it. A pod that wakes finds a rival on its CPU as often as that rival is busy, and then waits by
their two weights. So a pod of 0.1 cores, beside a rival that is busy half of the time and has 15
times its weight, has 0.1 · 0.5 · 15/16 = 0.047 cores waiting. With equal weights it has 0.025, and
the rival has the rest. An order only moves delay, and gains if it moves it to where it costs less.
"""

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints
from qgars_agent.policy.evidence.observer import Evidence
from qgars_agent.policy.inputs import Observation, PodTable
from qgars_agent.policy.ranking.urgency import HEAVY_SIZE, YIELDING

QUESTIONS = JOBS, DECLARED, LIGHT_FIRST = range(3)

# A pod that waits more than this part of the time is falling behind, which costs that much more.
_FALLING_BEHIND = 0.5
# An expert that causes this much more delay than the other has the full loss of 1.
_DECISIVE = 0.05
# The baseline's least loss when the prior did no harm. Trust grows on it, so that the weight of a
# pod that has been asleep is in place before its burst.
_TIE_LOSS = 0.25


def split(factor: Floats, declared: Floats, yields: Bools, behind: Bools) -> Floats:
    """A row of factors for each question, whose product is `factor`.

    `declared` is as far as declarations can explain a factor. What a wrong rank takes beyond that
    is charged to the question that was asked.
    """
    parts = np.ones((len(QUESTIONS), len(factor)))
    parts[DECLARED] = np.maximum(factor, declared)
    asked = LIGHT_FIRST if behind.any() else JOBS if yields.any() else DECLARED
    parts[np.where(yields, JOBS, asked), np.arange(len(factor))] *= factor / parts[DECLARED]
    return parts


def losses(
    parts: Floats, table: PodTable, seen: Observation, evidence: Evidence, crowded: Bools
) -> Floats:
    """The prior's in one row and the baseline's in another, from 0 to 1, for each question."""
    history, regret = evidence.history, np.zeros(len(QUESTIONS))
    running = np.flatnonzero(evidence.awake & ~(seen.pinned | table.own))
    a_thread = (evidence.request / np.maximum(history.size, 1))[running]
    for question in np.flatnonzero((parts[:, running] < 1).any(axis=1)).tolist():
        cost = np.where(evidence.background, YIELDING, table.sla_weight)
        if question == DECLARED:
            cost = cost * evidence.gauges.factor * np.maximum(history.wait / _FALLING_BEHIND, 1)
        elif question == LIGHT_FIRST:
            cost = cost / np.maximum(history.size / HEAVY_SIZE, 1)
        prior, baseline = (
            _delay(weights, history.use, cost, running)
            for weights in (a_thread * parts[question, running], a_thread)
        )
        regret[question] = round((prior - baseline) / (max(prior, baseline) or 1) / _DECISIVE, 6)
    both = np.minimum([np.maximum(regret, 0), np.maximum(-regret, _TIE_LOSS) * (regret <= 0)], 1)
    # A queue is far worse than a turn. The ledger knows who would have built one by going behind.
    if behind := float(history.size @ (parts[LIGHT_FIRST] < 1)):
        queued = float(history.size @ (crowded & (parts[LIGHT_FIRST] < 1))) / behind
        both[:, LIGHT_FIRST] = (1 - queued) * both[:, LIGHT_FIRST] + (queued, 0)
    return np.asarray(both)


def _delay(weights: Floats, use: Floats, cost: Floats, running: Ints) -> float:
    use = use[running]
    # The sum includes each pod against itself, which is half of its own use.
    slowdown = (weights / (weights[:, None] + weights)) @ use - use / 2
    return float(slowdown @ (cost[running] * use))
