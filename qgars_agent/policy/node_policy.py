"""One node's decisions, epoch after epoch. `NodePolicy.step` is the whole of one.

A service and a Job both have weight 10, and the service waits. Their urgencies are 1 and 0.00001,
so the service ranks first and the prior gives it almost everything. The prior causes less delay
than the baseline, so within three epochs λ has gone from 0.5 to 0.9997. The Job is then idle, until
the ledger says that it is short of its request.
"""

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints, carry_over
from qgars_agent.policy.decision import Decision
from qgars_agent.policy.evidence.observer import Evidence
from qgars_agent.policy.inputs import Observation, PodTable
from qgars_agent.policy.pace import Pace, epoch_seconds
from qgars_agent.policy.ranking import questions
from qgars_agent.policy.ranking.hedge import Hedge
from qgars_agent.policy.ranking.questions import LIGHT_FIRST, QUESTIONS
from qgars_agent.policy.ranking.shares import Allocation, mix, normalise, rank_pods
from qgars_agent.policy.ranking.urgency import Lightness, urgencies
from qgars_agent.policy.ranking.window import Ranker, rank_by_sort
from qgars_agent.policy.reasons import explain
from qgars_agent.policy.settings import PolicySettings
from qgars_agent.policy.tree import bounds
from qgars_agent.policy.tree.ledger import Ledger
from qgars_agent.policy.tree.model import QosTree, Weights
from qgars_agent.policy.tree.weights import Weigher

__all__ = ["Decision", "NodePolicy"]

# While a λ climbs by more than this in an epoch no weight falls, so that each falls in one write.
_TRUST_CLIMBING = 0.002


class NodePolicy:
    def __init__(self, settings: PolicySettings, ranker: Ranker) -> None:
        self._settings = settings
        self._ranker = ranker
        self._evidence = Evidence(settings)
        self._lightness = Lightness()
        self._hedge = Hedge(settings, (len(QUESTIONS),))
        self._trust = self._hedge.trust
        self._ledger = Ledger(settings.epoch)
        self._weigher = Weigher(cpu_idle=settings.cpu_idle)
        self._parts: Floats = np.ones((len(QUESTIONS), 0))
        """The prior's factors in the last epoch, split by question."""
        self._pace = Pace.RESTING

    @property
    def trust(self) -> float:
        """The least of the questions' λ."""
        return float(self._trust.min())

    def configure(self, settings: PolicySettings) -> None:
        """Keeps all that was learnt, since a pod is still owed what it was owed."""
        self._settings = self._hedge.settings = settings
        self._evidence.configure(settings)
        self._ledger.epoch = settings.epoch
        self._weigher.cpu_idle = settings.cpu_idle

    def reindex(self, previous: Ints) -> None:
        """Follow a new pod list. `previous` is each pod's old index, or -1 if it is new."""
        for part in (self._evidence, self._lightness, self._ledger, self._weigher):
            part.reindex(previous)
        self._parts = np.array([carry_over(part, previous, 1) for part in self._parts])

    def step(self, table: PodTable, seen: Observation) -> Decision:
        settings, evidence, ledger = self._settings, self._evidence, self._ledger

        # What the last epoch showed: capacity, demand, and what each pod is owed.
        tree = QosTree(table, seen)
        last = self._weigher.last(tree.kubelet)
        in_force = Weights(seen.weight, last.burstable) if seen.lowered.any() else tree.kubelet
        evidence.observe(table, seen, tree, in_force)
        ledger.book_requests(tree, table, seen, evidence)
        ledger.book_lateness(seen.seconds, epoch_seconds(settings, self._pace))
        was_behind, last_prior = self._parts[LIGHT_FIRST] < 1, self._parts.prod(axis=0)
        ledger.book_queues(tree, seen, evidence, was_behind, in_force, last_prior)

        # Urgency. With `light_first` off, lightness only tells the operator where it would help.
        self._lightness.observe(table, seen, evidence)
        lightness = self._lightness.factor if settings.light_first else np.ones(len(seen.use))
        urgency, behind = urgencies(table, evidence, lightness, settings), lightness < 1
        contended = self._is_contended(table, behind)

        # Hedge scores the last prior on what followed it.
        losses, before = np.zeros((2, len(QUESTIONS))), self._trust
        if contended:
            losses = questions.losses(self._parts, table, seen, evidence, ledger.crowded)
            self._hedge.update(*losses)
            self._trust = self._hedge.trust

        # Rank, shares and mix. A pod that is never lowered takes part, so that others can be
        # lowered for it. A calm node does not call the sidecar.
        present = table.managed | evidence.foreground & evidence.awake
        ranker = self._ranker if contended or seen.memory_pressed else rank_by_sort
        rank, prior = rank_pods(urgency, present, settings, ranker)
        declared = bounds.least_declared(table, evidence)
        self._parts = questions.split(prior, declared, evidence.yields, behind)
        baseline = normalise(evidence.request, present)
        factor = mix(self._parts, baseline, self._trust).prod(axis=0)
        climbing = bool((self._trust - before) @ (self._parts < 1).any(axis=1) > _TRUST_CLIMBING)

        # Tree and floor.
        if contended:
            least = self._least(table, seen, declared, behind, last.pods)
            weights = self._weigher.weigh(
                tree, table, seen, evidence, factor, least, may_fall=not climbing
            )
        else:
            weights = self._weigher.stand_back(tree, seen)

        self._pace = self._next_pace(
            weights.pods < seen.kubelet_weight, behind, contended, climbing
        )
        owed, doubted = ledger.floor > 0, int(self._trust.argmin())
        prior_shares, shares = normalise(baseline * [prior, factor], present)
        return Decision(
            contended=contended,
            pace=self._pace,
            losses=(float(losses[0, doubted]), float(losses[1, doubted])),
            allocation=Allocation(rank, prior_shares, baseline, shares),
            weight=weights.pods,
            burstable_weight=weights.burstable,
            kubelet_burstable_weight=seen.kubelet_burstable_weight,
            explain=explain(
                table,
                seen,
                evidence,
                weights.pods,
                owed,
                behind,
                ledger.crowded,
                contended=contended,
            ),
            behind=self._lightness.factor < 1,
            in_the_way=self._weigher.in_the_way,
            owed=owed,
            hurt=evidence.hurt,
            backlog=evidence.history.backlog(),
            waiting_cores=evidence.history.wait * np.maximum(evidence.history.use, 1),
            gauged=evidence.gauges.believed,
            queueing=evidence.gauges.queueing,
        )

    def _is_contended(self, table: PodTable, behind: Bools) -> bool:
        evidence = self._evidence
        weights = table.sla_weight[evidence.foreground & table.managed]
        ordered = bool(behind.any() or (weights != weights[:1]).any())
        return evidence.anyone_waits.present or (ordered and evidence.turns_matter.present)

    def _least(
        self, table: PodTable, seen: Observation, declared: Floats, behind: Bools, last: Ints
    ) -> Floats:
        """Only a pod that yields or may go behind can fall further than was declared."""
        evidence, ledger = self._evidence, self._ledger
        may_go_behind = evidence.foreground & table.may_go_behind & ~ledger.crowded & behind.any()
        leasts = [
            declared * ~(evidence.yields | may_go_behind),
            bounds.least_for_probe(table),
            bounds.least_among_jobs(seen, evidence, last),
            ledger.floor / seen.kubelet_weight,
            ~evidence.lowerable,
        ]
        return np.asarray(np.max(leasts, axis=0))

    def _next_pace(self, lowered: Bools, behind: Bools, contended: bool, climbing: bool) -> Pace:
        evidence = self._evidence
        if contended and (climbing or (evidence.hunger.rechecking | self._ledger.tight).any()):
            return Pace.CHANGING
        watched = lowered | behind | evidence.yields | evidence.gauges.believed
        watched |= evidence.hunger.proof > 0
        starting = evidence.anyone_waits.starting or evidence.foreground_waits.starting
        return Pace.STEADY if starting or (contended and watched.any()) else Pace.RESTING
