"""One node's decisions, epoch after epoch. `NodePolicy.step` is the whole of one.

1. `evidence/observer.py`: who waits, who is heavy, who takes all it is offered, who was hurt.
   Hedge scores last epoch's shares on that, and moves the trust λ (`ranking/delay.py`).
2. `ranking/urgency.py`: each pod's urgency, from its SLA weight, its role and its size.
3. `ranking/window.py`: the ranker orders the most urgent pods.
4. `ranking/shares.py`: the rank becomes the prior's shares, mixed with the baseline's by λ.
5. `tree/weigher.py`: the shares become weights, within the rules.

A service and a Job both have weight 10, and the service waits. Their urgencies are 1 and 0.00001,
so the service ranks first and the prior gives it almost everything. At λ = 0.5 the shares are 0.75
and 0.25, and the Job's weight is 3. The prior caused less delay, so two epochs later λ is 0.9997
and the Job is idle, until the floor under its request raises it.
"""

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints
from qgars_agent.policy.decision import Decision
from qgars_agent.policy.evidence.observer import Evidence, Observer
from qgars_agent.policy.inputs import Observation, PodTable
from qgars_agent.policy.pace import Pace
from qgars_agent.policy.ranking.delay import Scorecard
from qgars_agent.policy.ranking.hedge import Hedge
from qgars_agent.policy.ranking.light_first import LightFirst
from qgars_agent.policy.ranking.shares import Allocation, share_by_rank
from qgars_agent.policy.ranking.urgency import urgencies, without_ties
from qgars_agent.policy.ranking.window import Ranker, rank_by_sort, rank_window
from qgars_agent.policy.reasons import explain
from qgars_agent.policy.settings import PolicySettings
from qgars_agent.policy.tree.weigher import Weigher, Weighing

__all__ = ["Decision", "NodePolicy"]

# While λ moves by more than this in an epoch, the weights have not settled.
_TRUST_MOVING = 0.005


class NodePolicy:
    def __init__(self, settings: PolicySettings, ranker: Ranker) -> None:
        self._settings = settings
        self._ranker = ranker
        self._observer = Observer(settings)
        self._light_first = LightFirst()
        self._scorecard = Scorecard(light_first=settings.light_first)
        self._hedge = Hedge(settings)
        self._weigher = Weigher(settings)

    @property
    def trust(self) -> float:
        return float(self._hedge.trust)

    def reindex(self, previous: Ints) -> None:
        """Follow a new pod list. `previous` is each pod's old index, or -1 if it is new."""
        for part in (self._observer, self._light_first, self._scorecard, self._weigher):
            part.reindex(previous)

    def step(self, table: PodTable, seen: Observation) -> Decision:
        evidence = self._observer.observe(table, seen)
        # With the setting off this is still worked out, to tell the operator when it would help.
        lightness = self._light_first.lightness(table, seen, evidence)
        if not self._settings.light_first:
            lightness = np.ones_like(lightness)
        behind = lightness < 1
        contended = evidence.contended or bool(behind.any())

        trust_before, losses = self.trust, (0.0, 0.0)
        if contended:
            losses = self._scorecard.losses(table, seen, evidence)
            self._hedge.update(*np.array(losses))
        # A calm node does not call the sidecar.
        ranker = self._ranker if contended or seen.memory_pressed else rank_by_sort
        allocation = self._allocate(table, evidence, lightness, ranker)
        self._scorecard.enter(allocation)
        weighing = self._weigher.weigh(
            table, seen, evidence, allocation if contended else None, lightness
        )

        trust_moves = abs(self.trust - trust_before) > _TRUST_MOVING
        lowered, averages = weighing.weights.pods < seen.kubelet_weight, evidence.averages
        if contended:
            pace = _pace(evidence, weighing, lowered, behind, trust_moves=trust_moves)
        else:
            pace = Pace.STEADY if evidence.contention_starting else Pace.RESTING
        return Decision(
            contended=contended,
            pace=pace,
            losses=losses,
            allocation=allocation,
            weight=weighing.weights.pods,
            burstable_weight=weighing.weights.burstable,
            kubelet_burstable_weight=seen.kubelet_burstable_weight,
            explain=lambda: explain(table, seen, evidence, weighing, behind, contended=contended),
            behind=self._light_first.behind,
            in_the_way=weighing.in_the_way,
            owed=weighing.owed,
            hurt=evidence.hurt,
            backlog=averages.backlog(),
            waiting_cores=averages.wait * np.maximum(averages.use, 1),
            gauged=evidence.gauged,
            queueing=evidence.queueing,
        )

    def _allocate(
        self, table: PodTable, evidence: Evidence, lightness: Floats, ranker: Ranker
    ) -> Allocation:
        settings = self._settings
        # A pod that is never lowered takes part too, so that others can be lowered for it.
        present = table.managed | evidence.foreground & evidence.awake
        urgency = urgencies(table, evidence, lightness, settings)
        ranked = np.zeros(0, dtype=np.intp)
        if present.any():
            keys = without_ties(urgency, evidence, settings)
            window = rank_window(keys, present, 0.0, settings, ranker)
            ranked = window.by_rank[: int(window.sizes)]
        return share_by_rank(ranked, urgency, evidence.request, present, self.trust, settings)


def _pace(
    evidence: Evidence, weighing: Weighing, lowered: Bools, behind: Bools, *, trust_moves: bool
) -> Pace:
    settling = trust_moves and evidence.yields.any()
    # Crowding shows in a server's tail within an epoch. A pod that never rests has no tail.
    exposed = weighing.nearly_owed
    if behind.any():
        exposed = np.where(behind, weighing.owed | ~evidence.averages.never_rests(), exposed)
    if settling or (evidence.rechecking | lowered & exposed).any():
        return Pace.CHANGING
    watched = lowered | behind | evidence.yields | evidence.gauged | (evidence.hunger_proof > 0)
    return Pace.STEADY if watched.any() or evidence.contention_starting else Pace.RESTING
