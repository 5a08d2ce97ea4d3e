"""Why a pod has the weight that it has, in the words that `qgars top` prints."""

from collections.abc import Callable
from copy import copy
from enum import StrEnum

import numpy as np

from qgars_agent.policy.arrays import Bools, Ints
from qgars_agent.policy.evidence.observer import Evidence
from qgars_agent.policy.inputs import Observation, PodTable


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
    NOT_BEHIND = (
        "it is heavy, but Hedge, jobs that it must stay ahead of or the write budget say no"
    )
    RECHECK = "released for a moment, to see whether it drains"
    DRAINED = "it drained after it was found hungry, so it is left alone for now"
    NOT_APPLIED = "it would yield, but Hedge, its least weight or the write budget say no"
    NOBODY_WAITS = "no service waits"
    LONGEST_QUEUE = "its queue is among the longest"
    SERVICE = "a service"
    NOT_HUNGRY = "not shown to take all the CPU it is offered"


def explain(
    table: PodTable,
    seen: Observation,
    evidence: Evidence,
    weight: Ints,
    owed: Bools,
    behind: Bools,
    crowded: Bools,
    *,
    contended: bool,
) -> Callable[[], tuple[Why, ...]]:
    """The reasons are read on another thread, so what the next epoch will replace is taken now."""
    if not contended:
        return lambda: (Why.CALM,) * len(behind)
    yields, spared, declared = evidence.yields, evidence.spared, evidence.declared
    hunger, gauged = copy(evidence.hunger), evidence.gauges.believed

    def reasons() -> tuple[Why, ...]:
        lowered = weight < seen.kubelet_weight
        # The first that applies.
        cases = {
            Why.PARTLY_OWED: lowered & yields & owed,
            Why.EXEC_PROBE: lowered & yields & table.exec_probe,
            Why.BATCH: lowered & yields & table.batch,
            Why.HUNGRY: lowered & yields,
            Why.BEHIND: lowered & behind & ~crowded,
            Why.SHORTER_QUEUE: lowered & (declared < table.sla_weight),
            Why.LOWER_WEIGHT: lowered,
            Why.PINNED: seen.pinned,
            Why.HURT: spared,
            Why.SMALL_WITH_PROBE: yields & table.exec_probe,
            Why.OWED: (yields | behind) & owed,
            Why.CROWDED: behind & crowded,
            Why.NOT_APPLIED: yields,
            Why.NOT_BEHIND: behind,
            Why.RECHECK: hunger.rechecking,
            Why.DRAINED: hunger.drained_lately,
            Why.NOBODY_WAITS: table.batch | hunger.hungry,
            Why.LONGEST_QUEUE: gauged,
            Why.SERVICE: table.service,
            Why.NOT_HUNGRY: np.ones_like(lowered),
        }
        order = list(cases)
        return tuple(order[i] for i in np.array(list(cases.values())).argmax(axis=0).tolist())

    return reasons
