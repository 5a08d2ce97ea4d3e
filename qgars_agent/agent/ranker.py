"""Ranks from the sidecar, with a sort standing in whenever it fails."""

import time
from typing import Protocol

import numpy as np
import structlog

from qgars_agent.config.model import Settings
from qgars_agent.policy.arrays import Floats, Ints
from qgars_agent.solver.client import SolverClient, SolverError
from qgars_agent.telemetry.metrics import Metrics

log = structlog.get_logger()

# A busy node makes the odd answer late. Each is counted, but only a run of them is news.
_RUN = 10


class Events(Protocol):
    def post(self, reason: str, message: str, *, warning: bool) -> None: ...


class SidecarRanker:
    def __init__(
        self, client: SolverClient, settings: Settings, metrics: Metrics, events: Events
    ) -> None:
        self._client = client
        self._settings = settings
        self._metrics = metrics
        self._events = events
        self._seeds = np.random.default_rng(settings.seed)
        self._last_ranks: dict[int, int] = {}
        self._falling_back = False
        self._contrary = 0

    def __call__(self, backlog: Floats, sizes: Ints, pods: Ints) -> Ints:
        order = np.arange(len(backlog))
        size = int(sizes)
        if size == 0:
            return order
        last = [self._last_ranks.get(pod, size) for pod in pods[:size].tolist()]
        started = time.perf_counter()
        try:
            order[:size] = self._client.rank(
                backlog[:size],
                beta=self._settings.beta,
                seed=int(self._seeds.integers(2**31)),
                warm_start=np.argsort(last, kind="stable"),
                timeout=self._settings.solver_deadline,
            )
        except SolverError as error:
            self._metrics.fallbacks.labels(error.reason).inc()
            self._note(error)
        else:
            self._note(None)
        self._metrics.solve_seconds.observe(time.perf_counter() - started)
        self._last_ranks = {pod: rank for rank, pod in enumerate(pods[order[:size]].tolist())}
        return order

    def _note(self, error: SolverError | None) -> None:
        self._contrary = self._contrary + 1 if (error is not None) != self._falling_back else 0
        if self._contrary < _RUN:
            return
        self._falling_back, self._contrary = error is not None, 0
        if error is None:
            log.info("the solver answers again")
            self._events.post("SolverRecovered", "The solver answers again.", warning=False)
        else:
            log.warning("a sort stands in for the solver", reason=error.reason, cause=str(error))
            message = f"The solver's answer is {error.reason}; a sort by backlog stands in."
            self._events.post("SolverFallback", message, warning=True)
