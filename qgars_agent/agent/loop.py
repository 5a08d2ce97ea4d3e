"""The loop: run an epoch when it is safe to, and otherwise leave the node to the kubelet."""

import structlog

from qgars_agent.agent.controller import Controller
from qgars_agent.agent.protocols import Feed, Pause
from qgars_agent.agent.publisher import Publisher
from qgars_agent.agent.ranker import Events
from qgars_agent.cgroups.layout import LayoutError
from qgars_agent.kube.feed import PodList
from qgars_agent.policy.pace import Pace, epoch_seconds
from qgars_agent.telemetry.metrics import Metrics
from qgars_agent.telemetry.problems import Problems
from qgars_agent.telemetry.snapshot import State

log = structlog.get_logger()

_RETRY_AFTER_BUG = 5.0
_PAUSES = {"node": "the node is annotated qgars/paused=true", "fleet": "the fleet is paused"}
_NO_POOL = "the node's labels are not known, so no pool can be chosen"


class Loop:
    def __init__(
        self,
        controller: Controller,
        feed: Feed,
        pause: Pause,
        events: Events,
        metrics: Metrics,
        problems: Problems,
    ) -> None:
        self._controller = controller
        self._feed = feed
        self._pause = pause
        self._publisher = Publisher(controller, feed, pause, events, metrics)
        self._problems = problems
        self._in_force = metrics.in_force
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
        self._publisher.publish(state, self._problems.open.get("restore", problem), pod_list, now)
        decision = self._controller.decision
        pace = decision.pace if decision and state is State.CONTENDED else Pace.RESTING
        return epoch_seconds(self._controller.settings, pace)

    def _step(self, now: float) -> tuple[State, str | None]:
        decision = self._controller.step(now)
        self._problems.recovered("epoch")
        state = State.CONTENDED if decision.contended else State.CALM
        if decision.contended and self._controller.reconciler.failing:
            state = State.STANDING_DOWN
        return state, next(iter(self._problems.open.values()), self._feed.problem)

    def _obstacle(self, pod_list: PodList | None, now: float) -> tuple[State, str] | None:
        """What keeps this epoch from running, if anything."""
        problems, patience = self._problems, self._in_force.settings.pod_list_max_age
        if now < self._retry_at:
            return State.STANDING_DOWN, problems.open["epoch"]
        age = now - (pod_list.fetched_at if pod_list else self._started)
        if age > patience:
            return State.STANDING_DOWN, f"no fresh pod list: {self._feed.problem or 'none came'}"
        if pod_list is None:
            return State.STARTING, self._feed.problem or "waiting for the first pod list"
        if (in_force := pod_list.read_under) and in_force is not self._in_force:
            self._controller.configure(in_force.settings, now)
            self._publisher.publish_settings(in_force)
            self._in_force = in_force
        self._controller.follow(pod_list.pods, now)
        self._controller.follow_kubelet(self._pause.kubelet_reads_weights, now)
        problems.recovered("layout")
        if not self._pause.known:
            return State.STARTING, "waiting to learn whether the node is paused"
        if paused_by := self._pause.paused_by:
            return State.PAUSED, _PAUSES[paused_by[0]]
        if self._in_force.undecided:
            overdue = now - self._started > patience
            return State.STANDING_DOWN if overdue else State.STARTING, _NO_POOL
        return None
