"""Why a pod has the weight that it has, in the words that `qgars top` prints."""

from enum import StrEnum

import numpy as np

from qgars_agent.policy.arrays import Bools
from qgars_agent.policy.evidence.observer import Evidence
from qgars_agent.policy.inputs import Observation, PodTable
from qgars_agent.policy.tree.weigher import Weighing


class Why(StrEnum):
    BATCH = "batch work, and other pods wait"
    HUNGRY = "it takes all the CPU it is offered, and other pods wait"
    PARTLY_OWED = "it yields, but is raised to keep its request"
    EXEC_PROBE = "it yields, but no further than its exec probe can bear"
    BEHIND = "it is heavy, and lighter pods wait"
    SHORTER_QUEUE = "another pod's queue is longer"
    LOWER_WEIGHT = "another pod has a higher SLA weight"

    CALM = "the node is calm"
    PINNED = "it has CPUs of its own"
    HURT = "its workload failed or lost readiness while lowered, so it is left alone for now"
    SMALL_WITH_PROBE = "its exec probe needs all the weight that it has"
    OWED = "it is owed CPU under its request"
    CROWDED = "it is heavy, but going behind would cost it CPU"
    NOT_BEHIND = "it is heavy, but Hedge distrusts the rank or it must stay ahead of jobs"
    RECHECK = "released for a moment, to see whether it drains"
    DRAINED = "it drained after it was found hungry, so it is left alone for now"
    NOT_APPLIED = "it would yield, but Hedge distrusts the rank or its weight cannot fall"
    NOBODY_WAITS = "no service waits"
    LONGEST_QUEUE = "its queue is among the longest"
    SERVICE = "a service"
    NOT_HUNGRY = "not shown to take all the CPU it is offered"


def explain(
    table: PodTable,
    seen: Observation,
    evidence: Evidence,
    weighing: Weighing,
    behind: Bools,
    *,
    contended: bool,
) -> tuple[Why, ...]:
    if not contended:
        return (Why.CALM,) * len(behind)
    weight, owed = weighing.weights.pods, weighing.owed
    lowered = weight < seen.kubelet_weight
    yielded = lowered & evidence.yields
    # The first that applies.
    cases = {
        Why.PARTLY_OWED: yielded & owed,
        Why.EXEC_PROBE: yielded & table.exec_probe,
        Why.BATCH: yielded & table.batch,
        Why.HUNGRY: yielded,
        Why.BEHIND: lowered & behind & (not weighing.crowded),
        Why.SHORTER_QUEUE: lowered & (evidence.declared < table.sla_weight),
        Why.LOWER_WEIGHT: lowered,
        Why.PINNED: seen.pinned,
        Why.HURT: evidence.spared,
        Why.SMALL_WITH_PROBE: evidence.yields & table.exec_probe,
        Why.OWED: (evidence.yields | behind) & owed,
        Why.CROWDED: behind & weighing.crowded,
        Why.NOT_APPLIED: evidence.yields,
        Why.NOT_BEHIND: behind,
        Why.RECHECK: evidence.rechecking,
        Why.DRAINED: evidence.drained_lately,
        Why.NOBODY_WAITS: table.batch | evidence.hungry,
        Why.LONGEST_QUEUE: evidence.gauged,
        Why.SERVICE: table.service,
        Why.NOT_HUNGRY: np.ones_like(lowered),
    }
    reasons = list(cases)
    return tuple(reasons[i] for i in np.array(list(cases.values())).argmax(axis=0).tolist())
