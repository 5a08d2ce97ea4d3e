"""Step 5: the weights that the shares ask for, within the rules.

The shares give each pod a factor. Then, in this order, a weight is raised as far as it must be:

1. to what was declared, and to what an exec probe needs (`bounds.py`);
2. to the floor under the pod's request (`floor.py`);
3. for jobs, to keep their proportions (`jobs.py`);
4. for services, to stay ahead of jobs.

The `burstable` group follows its members (`group.py`). If the result would crowd a pod that is
behind (`crowding.py`), all of this is done again with no pod behind.
"""

from dataclasses import dataclass

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints
from qgars_agent.policy.evidence.observer import Evidence
from qgars_agent.policy.inputs import Observation, PodTable
from qgars_agent.policy.ranking.shares import Allocation
from qgars_agent.policy.settings import PolicySettings
from qgars_agent.policy.tree import group, jobs
from qgars_agent.policy.tree.bounds import least_declared, least_for_probe, weight_to_lead
from qgars_agent.policy.tree.crowding import CrowdingGuard
from qgars_agent.policy.tree.floor import Floor, floor_factors, is_nearly_spent
from qgars_agent.policy.tree.model import QosTree, Weights, strength
from qgars_agent.policy.tree.weights import WIDE_DEADBAND, lowering_factors, pod_weights

NOBODY = -1


@dataclass(frozen=True)
class Weighing:
    weights: Weights
    owed: Bools
    """The floor is above zero."""
    nearly_owed: Bools
    crowded: bool
    in_the_way: Ints
    """For each pod, the index of one that keeps it from being helped, or NOBODY."""


class Weigher:
    def __init__(self, settings: PolicySettings) -> None:
        self._cpu_idle = settings.cpu_idle
        self._floor = Floor(settings.epoch)
        self._crowding = CrowdingGuard()
        self._burstable: int | None = None
        """The group's last weight, if it was lowered."""

    def reindex(self, previous: Ints) -> None:
        self._floor.reindex(previous)
        self._crowding.reindex(previous)

    def weigh(
        self,
        table: PodTable,
        seen: Observation,
        evidence: Evidence,
        allocation: Allocation | None,
        lightness: Floats,
    ) -> Weighing:
        """A calm node has no `allocation`, and keeps the kubelet's weights."""
        tree = QosTree(table, seen)
        last_burstable = self._burstable or tree.kubelet.burstable
        slack = self._floor.slack(tree, table, seen, evidence, last_burstable)
        floor, behind = floor_factors(slack), lightness < 1
        weights, crowded, in_the_way = tree.kubelet, False, np.full(len(floor), NOBODY)
        if allocation is not None:
            asked = lowering_factors(allocation, (allocation.baseline > 0) & ~seen.pinned)
            asked = np.maximum(np.maximum(asked, floor), least_for_probe(table))
            # Without pressure files a starved service looks idle, and the floor could not guard it.
            asked[~evidence.lowerable | evidence.spared | (seen.wait is None) & ~table.batch] = 1
            least, restless = (
                least_declared(table, evidence),
                evidence.gauged | (floor > 0) | behind,
            )
            factor = np.maximum(asked, least * lightness)
            weights = self._on_the_tree(tree, table, seen, evidence, factor, restless)
            if behind.any() and self._crowding.crowded(tree, seen, evidence, behind, weights):
                crowded, factor = True, np.maximum(asked, least)
                weights = self._on_the_tree(tree, table, seen, evidence, factor, restless)
            in_the_way = _in_the_way(tree, table, evidence, weights)
        self._burstable = weights.burstable if weights.burstable < tree.kubelet.burstable else None
        return Weighing(weights, floor > 0, is_nearly_spent(slack), crowded, in_the_way)

    def _on_the_tree(
        self,
        tree: QosTree,
        table: PodTable,
        seen: Observation,
        evidence: Evidence,
        factor: Floats,
        restless: Bools,
    ) -> Weights:
        may_idle = evidence.yields & ~table.exec_probe & self._cpu_idle
        weight = pod_weights(tree.kubelet.pods, factor, seen.weight, may_idle, restless)
        competes = jobs.competing(table, seen, evidence)
        weight = np.maximum(weight, jobs.least_among_burstable(tree, evidence.declared, competes))
        weight = _ahead_of_jobs(tree, evidence, weight)
        burstable = self._group_weight(tree, table, seen, evidence, weight)
        if not tree.guaranteed.any():
            return Weights(weight, burstable)
        least, burstable = jobs.least_at_the_top(tree, evidence.declared, competes, burstable)
        weight = _ahead_of_jobs(tree, evidence, np.maximum(weight, least))
        if (tree.burstable & evidence.background & evidence.awake).any():
            # To a Guaranteed service, a Burstable job weighs as much as its whole group.
            lead = weight_to_lead(tree.kubelet.pods, tree.kubelet.burstable, burstable)
            weight = _raised(weight, lead, tree.guaranteed & evidence.foreground)
        return Weights(weight, burstable)

    def _group_weight(
        self, tree: QosTree, table: PodTable, seen: Observation, evidence: Evidence, weight: Ints
    ) -> int:
        helpful = group.helpful_weight(tree, evidence, weight)
        if helpful >= tree.kubelet.burstable or _protected_members(table).any():
            return tree.kubelet.burstable
        wanted = max(helpful, group.least_weight(tree, seen, evidence, weight))
        last = min(self._burstable or 0, tree.kubelet.burstable)
        return last if wanted <= last <= (1 + WIDE_DEADBAND) * wanted else wanted


def _ahead_of_jobs(tree: QosTree, evidence: Evidence, weight: Ints) -> Ints:
    """No SLA weight, gauge or size puts a service below the jobs that are running."""
    if not (running := evidence.background & evidence.awake).any():
        return weight
    # A BestEffort job has its group's weight, whatever its own is.
    jobs_weigh = np.where(tree.best_effort, 1, strength(weight)) @ running
    lead = weight_to_lead(tree.kubelet.pods, float(tree.kubelet.pods @ running), jobs_weigh)
    return _raised(weight, lead, evidence.foreground)


def _raised(weight: Ints, least: Floats, among: Bools) -> Ints:
    return np.where(among, np.maximum(weight, np.rint(least).astype(np.intp)), weight)


def _protected_members(table: PodTable) -> Bools:
    """When a job pauses, its group is too light until the next epoch. These may never lose so."""
    return table.burstable & table.protected


def _in_the_way(tree: QosTree, table: PodTable, evidence: Evidence, weights: Weights) -> Ints:
    blockers = _protected_members(table)
    if not (
        blockers.any()
        and group.helpful_weight(tree, evidence, weights.pods) < tree.kubelet.burstable
    ):
        return np.full(len(blockers), NOBODY)
    return np.where(evidence.delayed & ~table.burstable, blockers.argmax(), NOBODY)
