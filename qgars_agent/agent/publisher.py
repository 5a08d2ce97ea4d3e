"""After each epoch: the snapshot that other threads read, and the news in it."""

import structlog

from qgars_agent.agent.announcer import Announcer
from qgars_agent.agent.controller import Controller
from qgars_agent.agent.protocols import Feed, Pause
from qgars_agent.agent.ranker import Events
from qgars_agent.cgroups.knobs import BURST, CPU
from qgars_agent.cgroups.limitations import Limitation
from qgars_agent.config.in_force import InForce
from qgars_agent.kube.feed import PodList
from qgars_agent.telemetry.metrics import Metrics
from qgars_agent.telemetry.snapshot import Snapshot, State

log = structlog.get_logger()


class Publisher:
    def __init__(
        self, controller: Controller, feed: Feed, pause: Pause, events: Events, metrics: Metrics
    ) -> None:
        self._controller = controller
        self._feed = feed
        self._pause = pause
        self._announcer = Announcer(events)
        self._metrics = metrics
        self._limitations: frozenset[Limitation] = frozenset()

    def publish_settings(self, in_force: InForce) -> None:
        before, self._metrics.in_force = self._metrics.in_force, in_force
        settings = in_force.settings
        if (changed := settings.differences(before.settings)) or in_force.pool != before.pool:
            log.info("settings changed", settings=changed, pool=in_force.pool, mode=settings.mode)

    def publish(
        self, state: State, problem: str | None, pod_list: PodList | None, now: float
    ) -> None:
        controller, before = self._controller, self._metrics.snapshot
        trial = controller.trial
        if trial and (
            state not in (State.CALM, State.CONTENDED) or controller.reconciler.unrestored
        ):
            trial.interrupt()
        self._log_limitations()
        paused_by, differs = self._pause.paused_by, None
        if paused_by and pod_list and controller.decision is None:
            # Nothing is written in a pause, so a clean reading stands until the pods change.
            same_pods = before.tracked is controller.tracker.tracked
            clean = same_pods and before.differs_from_kubelet == ()
            differs = () if clean else controller.read_back()
        after = Snapshot(
            state=state,
            at=now,
            trust=controller.policy.trust,
            problem=problem,
            pod_source=pod_list.source if pod_list else None,
            pod_list_age=max(now - pod_list.fetched_at, 0) if pod_list else None,
            has_pressure=controller.tracker.has_pressure,
            tracked=controller.tracker.tracked,
            absent=controller.tracker.absent,
            decision=controller.decision,
            written=dict(controller.reconciler.in_force[CPU]),
            bursting=frozenset(controller.reconciler.in_force[BURST]),
            unrestored=len(controller.reconciler.unrestored),
            limitations=self._limitations,
            unmatched_rules=pod_list.unmatched_rules if pod_list else (),
            trial=trial.status if trial else None,
            paused_by=paused_by,
            pause_problem=self._pause.problem,
            differs_from_kubelet=differs,
        )
        self._metrics.publish(after)
        kubelet_fault = None if self._feed.fallback_is_normal else self._feed.fallback_reason
        self._announcer.announce(before, after, kubelet_fault)

    def _log_limitations(self) -> None:
        before, self._limitations = self._limitations, self._controller.limitations()
        for new in self._limitations - before:
            log.warning(new.meaning, limitation=new, remedy=new.remedy)
        for ended in before - self._limitations:
            log.info("limitation ended", limitation=ended)
