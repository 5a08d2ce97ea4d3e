"""What the counters, the gauges and the pod list have shown of each pod so far."""

from dataclasses import dataclass

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats, Ints
from qgars_agent.policy.contention import Contention
from qgars_agent.policy.demand import LEAST_REQUEST, Averages, guess_wait, wanted_cores
from qgars_agent.policy.gauge import QueueGauges, has_emptied, may_be_queueing
from qgars_agent.policy.harm import Harm
from qgars_agent.policy.hunger import Hunger
from qgars_agent.policy.inputs import Observation, PodTable
from qgars_agent.policy.settings import PolicySettings
from qgars_agent.policy.tree.floor import FloorGuard


@dataclass(frozen=True)
class Evidence:
    contended: bool
    contention_starting: bool

    request: Floats
    """Cores, as the kubelet's weights count them."""
    declared: Floats
    """The SLA weight, times the queue gauge's factor."""
    wanted: Floats
    """Cores, in this epoch."""
    wait: Floats
    long_wait: Floats
    backlog: Floats

    can_wait: Bools
    """Batch or hungry, and not hurt, while other pods wait."""
    hungry: Bools
    gathering_proof: Bools
    on_trial: Bools
    drained_lately: Bools
    harmed: Bools
    recovering: Bools

    gauged: Bools
    queueing: Bools
    floor: Floats
    """The part of its kubelet weight that the pod needs to keep its request."""
    nearly_owed: Bools

    @property
    def yields(self) -> Bools:
        return self.can_wait & ~self.on_trial


class Observer:
    def __init__(self, settings: PolicySettings) -> None:
        self._averages = Averages()
        self._gauges = QueueGauges()
        self._floor = FloorGuard(settings.epoch)
        self._hunger = Hunger(settings.busy_after)
        self._harm = Harm()
        self._anyone_waits = Contention(settings.calm_after)
        self._services_wait = Contention(settings.calm_after)

    def reindex(self, previous: Ints) -> None:
        for part in (self._averages, self._gauges, self._floor, self._hunger, self._harm):
            part.reindex(previous)

    def observe(self, table: PodTable, seen: Observation) -> Evidence:
        averages, hunger, harm = self._averages, self._hunger, self._harm
        use, seconds = seen.use, seen.seconds
        wait = guess_wait(table, seen) if seen.wait is None else seen.wait
        request = np.maximum(table.request, LEAST_REQUEST)
        lowered = seen.weight < seen.kubelet_weight
        sharing = table.managed & ~seen.pinned

        # No weight helps a pod that waits for its own limit, or for itself on CPUs of its own.
        averages.observe(use, wait, seconds, counts=~(seen.throttled | seen.pinned))
        harmed = harm.observe(table, lowered, seconds)
        gauged = sharing & ~table.batch & self._gauges.observe(seen.queue, use + wait, seconds)
        emptied = gauged & has_emptied(seen.queue, use, wait)
        self._floor.observe(table.request, seen, wait, emptied)

        suspects = sharing & ~(table.batch | table.service | gauged | harm.recovering)
        yielded = lowered & (table.batch | hunger.hungry)
        hunger.observe(seen, request, averages.long_use * ~seen.pinned, suspects, yielded)
        background = table.batch | hunger.hungry
        self._observe_contention(table, seen, sharing & ~background)

        return Evidence(
            contended=self._anyone_waits.present,
            contention_starting=self._anyone_waits.starting or self._services_wait.starting,
            request=request,
            declared=table.sla_weight * self._gauges.factors(gauged),
            wanted=wanted_cores(use, wait),
            wait=averages.wait,
            long_wait=averages.long_wait,
            backlog=np.where(gauged, self._gauges.depth, averages.backlog()),
            can_wait=sharing & background & ~harm.recovering & self._services_wait.present,
            hungry=hunger.hungry,
            gathering_proof=hunger.proof > 0,
            on_trial=hunger.on_trial,
            drained_lately=hunger.drained_lately,
            harmed=harmed,
            recovering=harm.recovering,
            gauged=gauged,
            queueing=gauged & may_be_queueing(seen.queue, use, wait),
            floor=self._floor.least_factors(),
            nearly_owed=self._floor.nearly_owed(),
        )

    def _observe_contention(self, table: PodTable, seen: Observation, foreground: Bools) -> None:
        wait = self._averages.wait
        weights = table.sla_weight[foreground]
        tiered = bool((weights != weights[:1]).any())
        self._anyone_waits.observe(wait, seen.utilisation, seen.seconds, tiered=tiered)
        # Once batch work yields, it does the waiting that the services would have done.
        yielding = self._services_wait.present and (foreground & self._averages.active()).any()
        self._services_wait.observe(
            wait if yielding else wait[foreground], seen.utilisation, seen.seconds
        )
