"""Step 1: what the counters, the gauges and the pod list have shown of each pod so far.

A pod is *background* if its spec says batch, or if it has proved hungry. Every other pod that
shares the CPUs is *foreground*, even one that is never written to, such as a critical or a starting
pod. Background pods *yield* while a foreground pod waits.
"""

from dataclasses import dataclass

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints
from qgars_agent.policy.evidence.contention import Contention
from qgars_agent.policy.evidence.demand import (
    LEAST_REQUEST,
    Averages,
    guess_wait,
    hides_waits,
    likely_demand,
)
from qgars_agent.policy.evidence.gauges import QueueGauges, has_emptied, may_be_queueing
from qgars_agent.policy.evidence.harm import Harm
from qgars_agent.policy.evidence.hunger import Hunger
from qgars_agent.policy.evidence.size import Sizes
from qgars_agent.policy.inputs import Observation, PodTable
from qgars_agent.policy.settings import PolicySettings


@dataclass(frozen=True)
class Evidence:
    contended: bool
    contention_starting: bool

    request: Floats
    """Cores, as the kubelet's weights count them."""
    declared: Floats
    """The SLA weight, times the queue gauge's factor."""
    wait: Floats
    """In this epoch. Without pressure files it is a guess."""
    demand: Floats
    """The cores that each pod probably wanted in this epoch."""
    averages: Averages
    awake: Bools
    size: Floats
    size_known: Bools
    delayed: Bools

    lowerable: Bools
    """Managed, and on the shared CPUs."""
    foreground: Bools
    background: Bools
    can_wait: Bools
    """Background and not spared, while a foreground pod waits."""
    yields: Bools
    """The same, but for a hungry pod during its recheck."""

    hungry: Bools
    hunger_proof: Floats
    """Seconds for which a pod that is not yet hungry has taken all the CPU it was offered."""
    rechecking: Bools
    drained_lately: Bools
    hurt: tuple[str, ...]
    """UIDs."""
    spared: Bools

    gauged: Bools
    queueing: Bools
    emptied: Bools
    """Its gauge shows that it has nothing left to do."""


class Observer:
    def __init__(self, settings: PolicySettings) -> None:
        self._averages = Averages()
        self._sizes = Sizes(settings.calm_after)
        self._gauges = QueueGauges()
        self._hunger = Hunger(settings.busy_after)
        self._harm = Harm()
        self._anyone_waits = Contention(settings.calm_after)
        self._foreground_waits = Contention(settings.calm_after)

    def reindex(self, previous: Ints) -> None:
        for part in (self._averages, self._sizes, self._gauges, self._hunger, self._harm):
            part.reindex(previous)

    def observe(self, table: PodTable, seen: Observation) -> Evidence:
        averages, hunger, use, seconds = self._averages, self._hunger, seen.use, seen.seconds
        wait = guess_wait(table, seen) if seen.wait is None else seen.wait
        request = np.maximum(table.request, LEAST_REQUEST)
        lowerable = table.managed & ~seen.pinned

        # No weight helps a pod that waits for its own limit, or for itself on CPUs of its own.
        averages.observe(use, wait, seconds, counts=~(seen.throttled | seen.pinned))
        self._sizes.observe(seen, averages)
        hurt = self._harm.observe(table, seen)
        spared = self._harm.spared(table)
        gauged = lowerable & ~table.batch & self._gauges.observe(seen.queue, use + wait, seconds)

        suspects = lowerable & ~(table.batch | table.service | gauged | spared)
        yielded = seen.lowered & (table.batch | hunger.hungry)
        hunger.observe(seen, request, averages.long_use * ~seen.pinned, suspects, yielded)
        background = table.batch | hunger.hungry
        # The agent is always awake, and would otherwise make jobs yield on every full node.
        foreground = ~(background | seen.pinned | table.own)
        awake = averages.awake()
        self._observe_contention(table, seen, foreground, awake)
        can_wait = lowerable & background & ~spared & self._foreground_waits.present
        rechecking = hunger.rechecking

        return Evidence(
            contended=self._anyone_waits.present,
            contention_starting=self._anyone_waits.starting or self._foreground_waits.starting,
            request=request,
            declared=table.sla_weight * self._gauges.factors(gauged),
            wait=wait,
            demand=likely_demand(
                use, wait * ~seen.throttled, background | averages.seldom_sleeps()
            ),
            averages=averages,
            awake=awake,
            size=self._sizes.size,
            size_known=self._sizes.known,
            delayed=self._sizes.delayed & foreground,
            lowerable=lowerable,
            foreground=foreground,
            background=background & ~seen.pinned,
            can_wait=can_wait,
            yields=can_wait & ~rechecking,
            hungry=hunger.hungry,
            hunger_proof=hunger.proof,
            rechecking=rechecking,
            drained_lately=hunger.drained_lately,
            hurt=hurt,
            spared=spared,
            gauged=gauged,
            queueing=gauged & may_be_queueing(seen.queue, use, wait),
            emptied=gauged & has_emptied(seen.queue, use, wait),
        )

    def _observe_contention(
        self, table: PodTable, seen: Observation, foreground: Bools, awake: Bools
    ) -> None:
        wait = self._averages.wait
        weights = table.sla_weight[foreground & table.managed]
        tiered = bool((weights != weights[:1]).any())
        self._anyone_waits.observe(wait, seen.utilisation, seen.seconds, tiered=tiered)
        # Anybody's wait stands for a running foreground pod's when that pod's own cannot be seen:
        # because jobs already yield and wait in its place, or because the node hides it.
        unseen = self._foreground_waits.present or hides_waits(seen)
        if not (unseen and (foreground & awake & ~seen.throttled).any()):
            wait = wait[foreground]
        self._foreground_waits.observe(wait, seen.utilisation, seen.seconds)
