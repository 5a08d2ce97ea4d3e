"""One node's decisions, epoch after epoch.

1. Read the evidence: who waits, who takes all the CPU it is offered, who was hurt.
2. Score last epoch's prior and baseline on it, and move the trust λ towards the better one.
3. Give each pod an urgency q: its SLA weight, times its gauge, times almost nothing if it yields.
4. Rank by q, turn the rank into the prior's shares, and mix those with the baseline's by λ.
5. Turn shares into weights, within three bounds: never above the kubelet's, never short of a
   request, and never a service on a guess.
"""

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints
from qgars_agent.policy.claims import share_by_rank
from qgars_agent.policy.decision import Decision
from qgars_agent.policy.demand import ACTIVE
from qgars_agent.policy.evidence import Evidence, Observer
from qgars_agent.policy.inputs import Observation, PodTable
from qgars_agent.policy.pace import Pace
from qgars_agent.policy.ranking.hedge import Hedge
from qgars_agent.policy.ranking.shares import Allocation
from qgars_agent.policy.ranking.window import Ranker, rank_by_sort
from qgars_agent.policy.reasons import explain
from qgars_agent.policy.score import Scorecard, stakes
from qgars_agent.policy.settings import PolicySettings
from qgars_agent.policy.tree.bounds import least_factors
from qgars_agent.policy.tree.weights import group_weight, lowering_factors, pod_weights

__all__ = ["Decision", "NodePolicy"]

# Small enough that the prior puts any request below weight 1, whatever the SLA weights are.
_YIELDING_URGENCY = 1e-5
# While λ moves by more than this in an epoch, the weights have not settled.
_TRUST_MOVING = 0.005


class NodePolicy:
    def __init__(self, settings: PolicySettings, ranker: Ranker) -> None:
        self._settings = settings
        self._ranker = ranker
        self._observer = Observer(settings)
        self._scorecard = Scorecard()
        self._hedge = Hedge(settings)

    @property
    def trust(self) -> float:
        return float(self._hedge.trust)

    def reindex(self, previous: Ints) -> None:
        """Follow a new pod list. `previous` is each pod's old index, or -1 if it is new."""
        self._observer.reindex(previous)
        self._scorecard.reindex(previous)

    def step(self, table: PodTable, seen: Observation) -> Decision:
        evidence = self._observer.observe(table, seen)
        trust_before = self.trust
        losses = self._score(evidence)
        yielding = np.where(evidence.yields, _YIELDING_URGENCY, 1)
        allocation = self._allocate(table, seen, evidence, evidence.declared * yielding)
        weight, burstable = seen.kubelet_weight, seen.kubelet_burstable_weight
        if evidence.contended:
            weight = self._pod_weights(table, seen, evidence, allocation)
            burstable = _burstable_weight(table, seen, evidence, weight)
        lowered = weight < seen.kubelet_weight
        return Decision(
            contended=evidence.contended,
            pace=_pace(evidence, lowered, abs(self.trust - trust_before) > _TRUST_MOVING),
            losses=losses,
            backlog=evidence.backlog * table.sla_weight * yielding * table.managed,
            allocation=allocation,
            weight=weight,
            burstable_weight=burstable,
            kubelet_burstable_weight=seen.kubelet_burstable_weight,
            why=explain(table, seen, evidence, lowered),
            wait=evidence.wait,
            gauged=evidence.gauged,
            queueing=evidence.queueing,
            owed=evidence.floor > 0,
            harmed=evidence.harmed,
        )

    def _score(self, evidence: Evidence) -> tuple[float, float]:
        """A calm node teaches Hedge nothing."""
        if not evidence.contended:
            return 0.0, 0.0
        stake = stakes(evidence.request * evidence.declared, evidence.long_wait, evidence.can_wait)
        wanted_cpu = (evidence.wanted >= ACTIVE) | evidence.harmed
        prior, baseline = self._scorecard.losses(stake, wanted_cpu)
        self._hedge.update(np.array(prior), np.array(baseline))
        return prior, baseline

    def _allocate(
        self, table: PodTable, seen: Observation, evidence: Evidence, urgency: Floats
    ) -> Allocation:
        if self._settings.backlog_signal == "pressure":
            urgency = evidence.wait * table.sla_weight
        # A calm node does not call the solver.
        ranker = self._ranker if evidence.contended or seen.memory_pressed else rank_by_sort
        allocation = share_by_rank(
            urgency,
            evidence.backlog,
            evidence.request,
            table.managed,
            self.trust,
            self._settings,
            ranker,
        )
        self._scorecard.enter(allocation.prior, allocation.baseline)
        return allocation

    def _pod_weights(
        self, table: PodTable, seen: Observation, evidence: Evidence, allocation: Allocation
    ) -> Ints:
        sharing = table.managed & ~seen.pinned
        least = least_factors(table, sharing, evidence.declared, evidence.yields)
        # Without pressure files a starved service looks idle, and the floor could not guard it.
        keeps_all = evidence.recovering | (seen.wait is None) & ~table.batch
        least = np.where(keeps_all, 1, np.maximum(least, evidence.floor))
        factor = np.maximum(lowering_factors(allocation, sharing), least)
        may_idle = evidence.yields & ~table.exec_probe & self._settings.cpu_idle
        restless = evidence.gauged | (evidence.floor > 0)
        return pod_weights(seen.kubelet_weight, factor, seen.weight, may_idle, restless)


def _burstable_weight(table: PodTable, seen: Observation, evidence: Evidence, weight: Ints) -> int:
    """Guaranteed pods compete with the `burstable` group as a whole, so it must yield for them.

    When a lowered member pauses, the others are left with a lighter group until the next epoch.
    So a group with a protected member is never lowered.
    """
    members = table.burstable
    helped = table.guaranteed & table.managed & ~seen.pinned & ~evidence.yields
    if not helped.any() or (members & table.protected).any():
        return seen.kubelet_burstable_weight
    giving = ~evidence.yields | (evidence.wanted >= evidence.request)
    return group_weight(
        seen.kubelet_burstable_weight,
        seen.kubelet_weight[members],
        weight[members],
        giving[members],
    )


def _pace(evidence: Evidence, lowered: Bools, trust_moves: bool) -> Pace:
    if not evidence.contended:
        return Pace.STEADY if evidence.contention_starting else Pace.RESTING
    settling = trust_moves and evidence.yields.any()
    if settling or (evidence.on_trial | lowered & evidence.nearly_owed).any():
        return Pace.CHANGING
    watched = lowered | evidence.yields | evidence.gauged | evidence.gathering_proof
    return Pace.STEADY if watched.any() or evidence.contention_starting else Pace.RESTING
