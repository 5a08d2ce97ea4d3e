"""Hedge's losses: the delay that each expert's shares would have caused.

The shares were chosen before the epoch, and are scored on the demand that was measured in it. Delay
is counted in cores of waiting work, and has two sources.

*Turns.* A pod that wakes finds a rival on its CPU as often as that rival is busy, and then waits by
their two shares. A pod of 0.1 cores, beside a rival that is busy half of the time and has 15 times
its share, has 0.1 · 0.5 · 15/16 = 0.047 cores waiting. With equal shares it has 0.025, and the
rival has the rest. So turns only move delay, and an order gains if it moves it to pods that mind
less: jobs, pods of a lower ω, and with `light_first` pods that turned out heavy.

*Queues.* A pod that would have got less than it wanted and had a claim to builds a queue, which is
far worse. This is what votes against the prior when a pod that it put first stops being light.
"""

import numpy as np

from qgars_agent.policy.arrays import Floats, PerPod, smooth
from qgars_agent.policy.evidence.observer import Evidence
from qgars_agent.policy.inputs import Observation, PodTable
from qgars_agent.policy.ranking.shares import Allocation
from qgars_agent.policy.ranking.urgency import YIELDING
from qgars_agent.policy.tree.model import share_out

# A burst that is over within this time leaves no queue worth the name.
_DEMAND_SECONDS = 0.5
# Cores. With `light_first`, a pod that used more minds each second of delay that much less.
_LIGHT_USE = 0.35
# A pod that waits more than this part of the time is falling behind, and minds that much more.
_FALLING_BEHIND = 0.5
# Balancing is not exact, so a pod with this part of its due builds no queue.
_ENOUGH = 0.95
# A shortfall piles up for as long as it lasts, where the wait for a turn ends in milliseconds.
_QUEUE_COST = 10.0
# An expert that causes this much more delay than the other has the full loss of 1.
_DECISIVE = 0.05
_TIE = 1e-6
# The baseline's least loss when the prior did no harm. Trust grows on it, so that the weight of a
# pod that has been asleep is in place before its burst.
_TIE_LOSS = 0.25


class Scorecard(PerPod):
    def __init__(self, *, light_first: bool) -> None:
        self._light_first = light_first
        self._gain: Floats = np.zeros(0)
        """The logarithm of each pod's last prior share over its baseline share."""
        self._demand: Floats = np.zeros(0)

    def enter(self, allocation: Allocation) -> None:
        present = allocation.baseline > 0
        gain = np.log(allocation.prior[present] / allocation.baseline[present])
        # A pod outside the allocation keeps its weight, as the one that gains most does.
        self._gain = np.zeros(len(present))
        self._gain[present] = gain - gain.max(initial=-np.inf)

    def losses(self, table: PodTable, seen: Observation, evidence: Evidence) -> tuple[float, float]:
        """The prior's and the baseline's, from 0 to 1."""
        self._demand = smooth(self._demand, evidence.demand, seen.seconds, _DEMAND_SECONDS)
        running = evidence.awake & ~(seen.pinned | table.own)
        if not (running & ~evidence.can_wait).any():
            return 0.0, 0.0

        minds = np.where(table.managed, evidence.declared, table.sla_weight)
        minds = minds * np.maximum(evidence.averages.long_wait / _FALLING_BEHIND, 1)
        minds = np.where(evidence.can_wait, YIELDING, minds)[running]
        demand, request = self._demand[running], evidence.request[running]
        experts = request * np.stack([np.exp(self._gain[running]), np.ones(len(request))])
        queues = queue_delay(experts, demand, request * minds, seen.cpus)
        if self._light_first:
            undeclared = (table.may_go_behind & (table.sla_weight <= 1))[running]
            minds = minds / np.where(undeclared, np.maximum(demand / _LIGHT_USE, 1), 1)
        prior, baseline = (turn_delay(experts, demand, minds, seen.cpus) + queues).tolist()

        regret = (prior - baseline) / (max(prior, baseline) or 1) / _DECISIVE
        if regret > _TIE:
            return min(regret, 1.0), 0.0
        return 0.0, min(max(-regret, _TIE_LOSS), 1.0)


def turn_delay(shares: Floats, demand: Floats, minds: Floats, cpus: float) -> Floats:
    """For each row of `shares`. `minds` is what a second of each pod's delay counts for."""
    rivals = shares[:, None, :]
    yields_to = rivals / (shares[:, :, None] + rivals)
    # The sum includes each pod against itself, which is half of its own demand.
    slowdown = (yields_to @ demand - demand / 2) / cpus
    return np.asarray(slowdown @ (minds * demand))


def queue_delay(shares: Floats, demand: Floats, claim: Floats, cpus: float) -> Floats:
    """A pod's *due* is what it would get if the CPUs were divided by `claim`."""
    if demand.sum() <= cpus:
        return np.zeros(len(shares))
    cores = share_out(np.vstack([claim, shares]), demand, cpus)
    due = _ENOUGH * cores[0]
    short = np.divide(due - cores[1:], due, out=np.zeros_like(shares), where=cores[1:] < due)
    return np.asarray(_QUEUE_COST * short @ claim)
