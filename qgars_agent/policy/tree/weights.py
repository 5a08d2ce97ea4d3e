"""From factors to whole weights on the QoS tree, only ever below the kubelet's."""

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints, PerPod
from qgars_agent.policy.evidence.observer import Evidence
from qgars_agent.policy.inputs import Observation, PodTable
from qgars_agent.policy.tree import group
from qgars_agent.policy.tree.bounds import least_ahead_of_jobs
from qgars_agent.policy.tree.budget import WriteBudget
from qgars_agent.policy.tree.model import QosTree, Weights, whole

NOBODY = -1

# A pod that yields is idle below this factor, which takes a λ above 0.995.
_IDLE_BELOW = 0.005
# A weight that follows a measurement stays where it is while it is within this ratio of its aim.
_DEADBAND = 1.5


class Weigher(PerPod):
    def __init__(self, *, cpu_idle: bool) -> None:
        self.cpu_idle = cpu_idle
        self._budget = WriteBudget()
        self._weight: Ints = np.zeros(0, dtype=np.intp)
        self._lowered: Bools = np.zeros(0, dtype=bool)
        self._was_lowered: Bools = np.zeros(0, dtype=bool)
        """In this spell of contention."""
        self._burstable: int | None = None
        self.in_the_way: Ints = np.zeros(0, dtype=np.intp)
        """For each pod, the index of one that keeps it from being helped, or NOBODY."""

    def last(self, kubelet: Weights) -> Weights:
        """What was decided in the last epoch, whether or not it was written."""
        pods = np.where(self._lowered, np.minimum(self._weight, kubelet.pods), kubelet.pods)
        return Weights(pods, min(self._burstable or kubelet.burstable, kubelet.burstable))

    def stand_back(self, tree: QosTree, seen: Observation) -> Weights:
        self._budget.refill(seen.seconds)
        self._lowered = self._was_lowered = np.zeros_like(self._lowered)
        self._burstable, self.in_the_way = None, np.full(len(seen.use), NOBODY)
        return tree.kubelet

    def weigh(
        self,
        tree: QosTree,
        table: PodTable,
        seen: Observation,
        evidence: Evidence,
        factor: Floats,
        least: Floats,
        *,
        may_fall: bool,
    ) -> Weights:
        """`factor` is what the shares ask for, and `least` what the rules demand."""
        kubelet, last = tree.kubelet.pods, self.last(tree.kubelet).pods
        self._budget.refill(seen.seconds)
        idle = evidence.yields & (factor < _IDLE_BELOW) & (least == 0) & self.cpu_idle
        wished = whole(kubelet, np.maximum(factor, least)) * ~idle
        # A Job's next weight may be held back, so services stay ahead of its last one too.
        least = np.maximum(least, least_ahead_of_jobs(tree, evidence, np.maximum(wished, last)))

        def settle(factor: Floats, among: Bools) -> Ints:
            wanted, aim = whole(kubelet, np.maximum(factor, least)) * ~idle, kubelet * factor
            near = (
                (last <= _DEADBAND * aim) & (aim <= _DEADBAND * last) & (wanted < kubelet) & ~idle
            )
            stays = near & (factor > least * _DEADBAND**0.5) & (whole(kubelet, least) <= last)
            wanted = np.where(stays | ~among | (wanted < last) & (not may_fall), last, wanted)
            return self._budget.allow(wanted, last, ~self._was_lowered, evidence.yields)

        weight = settle(factor, ~tree.guaranteed)
        following = group.following_weight(tree, evidence, weight)
        outside = np.where(tree.guaranteed, wished, weight)
        burstable = self._weigh_group(tree, table, evidence, outside, following)
        # A group that stays above its members lifts them all. Guaranteed pods are lifted as much.
        if tree.guaranteed.any():
            lift = max(burstable / following, 1)
            weight = np.where(tree.guaranteed, settle(factor * lift, tree.guaranteed), weight)
        self._weight, self._lowered = weight, weight < kubelet
        self._was_lowered = self._was_lowered | self._lowered
        return Weights(weight, burstable)

    def _weigh_group(
        self, tree: QosTree, table: PodTable, evidence: Evidence, weight: Ints, following: float
    ) -> int:
        kubelet, last = tree.kubelet.burstable, self.last(tree.kubelet).burstable
        helpful = group.helpful_weight(tree, evidence, weight, following)
        # When a Job pauses, its group is too light until the next epoch. These may never lose so.
        blockers = tree.burstable & table.protected
        self.in_the_way = np.full(len(weight), NOBODY)
        if helpful < kubelet and blockers.any():
            waits = evidence.helpable & (evidence.history.wait > 0) & ~tree.burstable
            self.in_the_way[waits] = blockers.argmax()
        if helpful >= kubelet or blockers.any():
            self._burstable = self._burstable and kubelet
            return kubelet
        least = group.least_weight(tree, evidence, weight, following)
        wanted = max(helpful, least)
        if least > last or wanted > _DEADBAND * last:
            # A raise leaves room, so that the next rise in demand needs no write.
            last = min(round(wanted * _DEADBAND**0.5), kubelet)
        elif wanted * _DEADBAND < last or (self._burstable is None and wanted < last):
            free = np.array([self._burstable is None])
            last = int(self._budget.allow(np.array([wanted]), np.array([last]), free, free)[0])
        self._burstable = last if last < kubelet else self._burstable and kubelet
        return last
