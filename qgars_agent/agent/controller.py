"""One epoch on a node: sample, decide, reconcile. Start reading at `Controller.step`."""

import math
from dataclasses import replace
from pathlib import Path

from qgars_agent.agent.queues import Gauges, Queues
from qgars_agent.agent.wishes.burst import BurstWishes
from qgars_agent.agent.wishes.memory import MemoryWishes
from qgars_agent.agent.wishes.search import SearchWishes
from qgars_agent.agent.wishes.weights import WeightWishes
from qgars_agent.cgroups.desired import FINISHED_WEIGHT, Spec
from qgars_agent.cgroups.knobs import BURST, CPU, MEMORY, SEARCH
from qgars_agent.cgroups.limitations import Limitation
from qgars_agent.cgroups.reconciler import Reconciler
from qgars_agent.cgroups.tracker import PodTracker, TrackedPod
from qgars_agent.config.model import Settings
from qgars_agent.kube.pod import Pod
from qgars_agent.policy.inputs import Observation
from qgars_agent.policy.node_policy import Decision, NodePolicy
from qgars_agent.policy.ranking.window import Ranker
from qgars_agent.telemetry.metrics import Metrics
from qgars_agent.trial.store import TrialStore

# After a longer gap, such as a pause, one sample must not count as proof for the whole of it.
_LONGEST_EPOCH = 3.0
_SHORTEST_EPOCH = 1e-3


class Controller:
    def __init__(
        self,
        settings: Settings,
        reconciler: Reconciler,
        ranker: Ranker,
        gauges: Gauges,
        metrics: Metrics,
        trials: TrialStore | None = None,
    ) -> None:
        self.settings = settings
        self._metrics = metrics
        self.reconciler = reconciler
        self.policy = NodePolicy(settings, ranker)
        self.tracker = PodTracker(settings.cgroup_root, settings.proc_root, settings.pod_uid)
        self._trials = trials or TrialStore()
        self.trial = self._trials.trial_for(settings)
        self.decision: Decision | None = None
        """The last one, or None if the pods have changed or the agent has stood back since."""
        self._queues = Queues(gauges, enabled=settings.queue_gauges)
        self._weights = WeightWishes(self.tracker, reconciler)
        self._memory = MemoryWishes(settings, self.tracker, reconciler)
        self._bursts = BurstWishes()
        self._search = SearchWishes(settings)
        self._pods: tuple[Pod, ...] | None = None
        self._burstable_group: Path | None = None
        self._sampled_at = float("-inf")

    def configure(self, settings: Settings, now: float) -> None:
        """What the new settings no longer wish for, the next epoch undoes."""
        self.settings = settings
        self.trial = self._trials.trial_for(settings)
        self.policy.configure(settings)
        self._memory.configure(settings)
        self._queues.enabled = settings.queue_gauges
        self._search = SearchWishes(settings)
        self._choose_pods(now)

    def step(self, now: float) -> Decision:
        seen = self._sample(now)
        decision = self.policy.step(self.tracker.table, seen)
        if self._should_enforce(seen, now):
            self._enforce(decision, seen, now)
        else:
            self._memory.drop_plan()
            self.reconciler.reconcile({}, now)
        self._queues.prepare(decision)
        self._count(decision, seen)
        self.decision = decision
        return decision

    def _sample(self, now: float) -> Observation:
        gap, self._sampled_at = now - self._sampled_at, now
        watched = gap <= _LONGEST_EPOCH
        seconds = max(gap, _SHORTEST_EPOCH) if watched else self.settings.epoch
        weights, burstable = self._weights.in_force(), self._weights.kubelet_burstable_weight()
        seen = self.tracker.observe(now, seconds, self._queues.depths(), weights, burstable)
        return seen if watched or gap == math.inf else replace(seen, unwatched_seconds=gap)

    def _should_enforce(self, seen: Observation, now: float) -> bool:
        if self.trial:
            return self.trial.step(now, self.tracker.tracked, seen)
        return self.settings.mode == "enforce"

    def _enforce(self, decision: Decision, seen: Observation, now: float) -> None:
        if not self.reconciler.journal_is_complete:
            self.reconciler.complete_journal(self._settled(), now)
        wishes = {
            CPU: self._weights.wishes(decision, now),
            MEMORY: self._memory.wishes(decision, seen, now),
            BURST: self._bursts.wishes(now),
            SEARCH: self._search.wishes(decision.contended),
        }
        self.reconciler.reconcile(wishes, now)
        if self._weights.idle_went_wrong(now):
            self.reconciler.reconcile(wishes | {CPU: self._weights.wishes(decision, now)}, now)

    def restore(self, now: float) -> bool:
        """Return the node to the kubelet. False if a value could not be restored."""
        self.reconciler.restore(now)
        self.decision = None
        self._memory.drop_plan()
        self._queues.prepare(None)
        return not self.reconciler.unrestored

    def follow(self, pods: tuple[Pod, ...], now: float) -> None:
        """Take up a new pod list, or cgroups that have come or gone."""
        self._search.follow(now)
        previous = self.tracker.refresh(pods, now)
        if previous is not None or pods is not self._pods:
            self._pods = pods
            self.reconciler.set_specs(self._specs())
        if previous is not None:
            self.decision = None
            self.policy.reindex(previous)
            self._memory.reindex(previous)
            self._choose_pods(now)

    def _choose_pods(self, now: float) -> None:
        self._queues.follow(self.tracker.tracked)
        self._bursts.follow(self._writable() if self.settings.cpu_burst else [], now)

    def follow_kubelet(self, reads_weights: bool, now: float) -> None:
        self._weights.follow_kubelet(reads_weights, now)

    def read_back(self) -> tuple[str, ...]:
        """The files that do not hold the kubelet's value."""
        return tuple(map(str, self.reconciler.read_back(self._settled())))

    def limitations(self) -> frozenset[Limitation]:
        limitations = self.tracker.limitations(self.settings)
        if self._weights.idle_shows_zero:
            limitations |= {Limitation.IDLE_SHOWS_ZERO}
        if self._search.unavailable:
            limitations |= {Limitation.NO_IDLE_SEARCH}
        return limitations

    def _specs(self) -> dict[Path, Spec]:
        tracker = self.tracker
        specs = dict.fromkeys(tracker.finished_cgroups, Spec(FINISHED_WEIGHT, finished=True))
        for entry, weight in zip(tracker.tracked, tracker.kubelet_weights.tolist(), strict=True):
            specs[entry.cgroup.path] = Spec(weight)
        # The tracker forgets the group with its last member, when its weight may still be ours.
        self._burstable_group = tracker.burstable_group or self._burstable_group
        if self._burstable_group:
            specs[self._burstable_group] = Spec(tracker.burstable_spec_weight, group=True)
        return specs

    def _settled(self) -> list[Path]:
        """The cgroups whose weight should be just what their pod's spec says."""
        pods = self._writable()
        return [e.cgroup.path for e in pods if e.counters.populated and not e.pod.resizing]

    def _writable(self) -> list[TrackedPod]:
        """All but the pods that the agent never writes to."""
        own = self.settings.pod_uid
        return [
            entry
            for entry in self.tracker.tracked
            if not (entry.pod.excluded or entry.pod.critical or entry.pod.uid == own)
        ]

    def _count(self, decision: Decision, seen: Observation) -> None:
        self._metrics.observe_epoch(self.tracker.table, seen, decision)
        if self.decision is not None and decision.owed.any():
            raised = decision.owed & ~self.decision.owed & seen.lowered
            self._metrics.floor_releases.inc(int(raised.sum()))
