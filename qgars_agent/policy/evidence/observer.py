"""What the counters, the gauges and the pod list have shown of each pod so far.

A pod is *background* if its spec says batch, or if it has proved hungry. Every other pod that
shares CPUs is *foreground*, even one that is never written to, such as a critical or a starting
pod. Background pods *yield* while a foreground pod waits.
"""

import numpy as np

from qgars_agent.policy.arrays import Ints
from qgars_agent.policy.evidence.contention import Contention, someone_waits
from qgars_agent.policy.evidence.demand import Demand, History, hides_waits, visible_wait
from qgars_agent.policy.evidence.gauges import QueueGauges
from qgars_agent.policy.evidence.harm import Harm
from qgars_agent.policy.evidence.hunger import Hunger
from qgars_agent.policy.inputs import Observation, PodTable
from qgars_agent.policy.settings import PolicySettings
from qgars_agent.policy.tree.model import QosTree, Weights

# Cores. The kubelet gives every smaller request the same weight, 1.
_LEAST_REQUEST = 0.025


class Evidence:
    def __init__(self, settings: PolicySettings) -> None:
        self.history = History()
        self.demand = Demand()
        self.gauges = QueueGauges()
        self.hunger = Hunger(settings.busy_after)
        self._harm = Harm()
        self.anyone_waits = Contention(settings.calm_after)
        self.foreground_waits = Contention(settings.calm_after)
        self.turns_matter = Contention(settings.calm_after)
        """Pods queue often enough for an order among services to be worth having."""

    def configure(self, settings: PolicySettings) -> None:
        self.hunger.proof_seconds = settings.busy_after
        for contention in (self.anyone_waits, self.foreground_waits, self.turns_matter):
            contention.calm_after = settings.calm_after

    def reindex(self, previous: Ints) -> None:
        for part in (self.history, self.demand, self.gauges, self.hunger, self._harm):
            part.reindex(previous)

    def observe(self, table: PodTable, seen: Observation, tree: QosTree, in_force: Weights) -> None:
        history, gauges, hunger = self.history, self.gauges, self.hunger
        wait, sharing = visible_wait(seen), ~seen.pinned
        history.observe(seen, wait)
        self.awake = history.awake()
        self.request = np.maximum(table.request, _LEAST_REQUEST)
        self.hurt = self._harm.observe(table, seen)
        self.spared = self._harm.spared(table)
        # Without pressure files a starved service looks idle, and the ledger could not guard it.
        self.lowerable = (
            table.managed & sharing & ~self.spared & (table.batch | (seen.wait is not None))
        )

        gauges.observe(
            seen.queue, seen.use + wait, table.managed & sharing & ~table.batch, seen.seconds
        )
        self.declared = table.sla_weight * gauges.factor
        suspects = self.lowerable & ~(table.batch | table.service | gauges.believed)
        yielded = seen.lowered & (table.batch | hunger.hungry)
        hunger.observe(seen, self.request, history.size * sharing, suspects, yielded)
        self.background = (table.batch | hunger.hungry) & sharing
        # The agent is always awake, and would otherwise make Jobs yield on every full node.
        self.foreground = sharing & ~(self.background | table.own)
        self.demand.observe(seen, history, tree, in_force, self.background, gauges.emptied)

        self.helpable = self.foreground & self.awake & ~seen.throttled
        self._observe_contention(seen)
        competes = seen.pools.total(self.foreground) > 0
        self.yields = self.lowerable & self.background & competes & self.foreground_waits.present
        self.yields &= ~hunger.rechecking

    def _observe_contention(self, seen: Observation) -> None:
        wait, utilisation = self.history.wait, seen.pools.utilisation
        self.anyone_waits.observe(someone_waits(wait, utilisation), seen.seconds)
        self.turns_matter.observe(someone_waits(wait, utilisation, early=True), seen.seconds)
        # A rival's wait stands for a running foreground pod's when that pod's own cannot be seen:
        # because Jobs already yield and wait in its place, or because a full pool hides it.
        unseen = self.foreground_waits.present | hides_waits(seen.pools)
        counts = self.foreground | unseen & (seen.pools.total(self.helpable) > 0)
        self.foreground_waits.observe(someone_waits(wait * counts, utilisation), seen.seconds)
