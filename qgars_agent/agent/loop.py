"""The loop: run an epoch when it is safe to, and otherwise leave the node to the kubelet."""

from typing import Protocol

import structlog

from qgars_agent.agent.announcer import Announcer
from qgars_agent.agent.controller import Controller
from qgars_agent.agent.ranker import Events
from qgars_agent.cgroups.knobs import BURST, CPU
from qgars_agent.cgroups.layout import LayoutError
from qgars_agent.cgroups.limitations import Limitation
from qgars_agent.config.model import Settings
from qgars_agent.kube.feed import PodList
from qgars_agent.policy.pace import Pace, epoch_seconds
from qgars_agent.telemetry.metrics import Metrics
from qgars_agent.telemetry.problems import Problems
from qgars_agent.telemetry.snapshot import Snapshot, State

log = structlog.get_logger()

_RETRY_AFTER_BUG = 5.0


class Feed(Protocol):
    @property
    def latest(self) -> PodList | None: ...

    @property
    def problem(self) -> str | None: ...

    @property
    def fallback_reason(self) -> str | None: ...

    @property
    def fallback_is_normal(self) -> bool: ...


class Pause(Protocol):
    @property
    def paused(self) -> bool: ...

    @property
    def known(self) -> bool: ...

    @property
    def kubelet_reads_weights(self) -> bool: ...


class Loop:
    def __init__(
        self,
        settings: Settings,
        controller: Controller,
        feed: Feed,
        pause: Pause,
        events: Events,
        metrics: Metrics,
        problems: Problems,
    ) -> None:
        self._settings = settings
        self._controller = controller
        self._feed = feed
        self._pause = pause
        self._announcer = Announcer(events)
        self._problems = problems
        self._limitations: frozenset[Limitation] = frozenset()
        self._metrics = metrics
        self._started = metrics.snapshot.at
        self._retry_at = float("-inf")

    def epoch(self, now: float) -> float:
        """Returns the time until the next one."""
        pod_list, stepped = self._feed.latest, False
        try:
            obstacle = self._obstacle(pod_list, now)
            state, problem = obstacle or self._step(now)
            stepped = obstacle is None
        except LayoutError as error:
            self._problems.failed("layout", str(error))
            state, problem = State.STANDING_DOWN, str(error)
        except Exception as error:
            log.debug("epoch failed", exc_info=True)
            self._problems.failed("epoch", f"{type(error).__name__}: {error}")
            state, problem = State.STANDING_DOWN, self._problems.open["epoch"]
            self._retry_at = now + _RETRY_AFTER_BUG
        if not stepped and not self._controller.restore(now):
            # Not `paused`, which would say that the kubelet's values stand.
            state = State.STANDING_DOWN
        self._publish(state, self._problems.open.get("restore", problem), pod_list, now)
        decision = self._controller.decision
        pace = decision.pace if decision and state is State.CONTENDED else Pace.RESTING
        return epoch_seconds(self._settings, pace)

    def _step(self, now: float) -> tuple[State, str | None]:
        decision = self._controller.step(now)
        self._problems.recovered("epoch")
        state = State.CONTENDED if decision.contended else State.CALM
        if decision.contended and self._controller.reconciler.failing:
            state = State.STANDING_DOWN
        return state, next(iter(self._problems.open.values()), self._feed.problem)

    def _obstacle(self, pod_list: PodList | None, now: float) -> tuple[State, str] | None:
        """What keeps this epoch from running, if anything."""
        problems = self._problems
        if now < self._retry_at:
            return State.STANDING_DOWN, problems.open["epoch"]
        age = now - (pod_list.fetched_at if pod_list else self._started)
        if age > self._settings.pod_list_max_age:
            return State.STANDING_DOWN, f"no fresh pod list: {self._feed.problem or 'none came'}"
        if pod_list is None:
            return State.STARTING, self._feed.problem or "waiting for the first pod list"
        self._controller.follow(pod_list.pods, now)
        self._controller.follow_kubelet(self._pause.kubelet_reads_weights, now)
        problems.recovered("layout")
        if not self._pause.known:
            return State.STARTING, "waiting to learn whether the node is paused"
        if self._pause.paused:
            return State.PAUSED, "the node is annotated qgars/paused=true"
        return None

    def _publish(
        self, state: State, problem: str | None, pod_list: PodList | None, now: float
    ) -> None:
        controller, before = self._controller, self._metrics.snapshot
        trial = controller.trial
        if trial and (
            state not in (State.CALM, State.CONTENDED) or controller.reconciler.unrestored
        ):
            trial.interrupt()
        self._log_limitations()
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
