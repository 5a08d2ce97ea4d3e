"""Ranks from the sidecar, with a sort standing in whenever it fails.

Any valid answer is applied as it is. If it is a bad one, Hedge finds that out.

The window reaches the ranker largest first, so an answer is a pattern over those places and still
fits the next few epochs. That lets the call happen between epochs, where it can delay no write,
and less often than them: a round trip costs more CPU than the rest of an epoch.
"""

import random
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
_RUN = 3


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
        # NumPy's generators would cost the process megabytes.
        self._seeds = random.Random(settings.seed)
        self._window: Floats = np.zeros(0)
        self._pattern: Ints | None = None
        """None where the sort is the answer."""
        self._asked_at = float("-inf")
        self._falling_back = False
        self._contrary = 0

    def configure(self, settings: Settings) -> None:
        if settings.seed != self._settings.seed:
            self._seeds = random.Random(settings.seed)
        self._settings = settings

    def __call__(self, urgency: Floats, sizes: Ints) -> Ints:
        order = np.arange(len(urgency))
        size = int(sizes)
        self._window = urgency[:size]
        if self._pattern is not None and len(self._pattern) == size:
            order[:size] = self._pattern
        return order

    def consult(self, now: float, period: float) -> None:
        """Ask the sidecar about the last window, if there is one and it is time.

        `period` is the time until the next epoch. A loop that slows down asks as much less often.
        """
        window, self._window = self._window, np.zeros(0)
        interval = self._settings.solve_period * period / self._settings.epoch
        if now < self._asked_at + interval - period / 2 or not window.size:
            return
        self._asked_at = now
        last, self._pattern = self._pattern, None
        started = time.perf_counter()
        try:
            order = self._client.rank(
                window,
                beta=self._settings.beta,
                seed=self._seeds.getrandbits(31),
                warm_start=last if last is not None and len(last) == len(window) else None,
                timeout=min(self._settings.solver_deadline, self._settings.epoch / 2),
            )
        except SolverError as error:
            self._metrics.fallbacks.labels(error.reason).inc()
            self._note(error)
        else:
            self._pattern = order if (np.diff(order) < 0).any() else None
            self._note(None)
        self._metrics.solve_seconds.observe(time.perf_counter() - started)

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
            message = f"The solver's answer is {error.reason}; a sort by urgency stands in."
            self._events.post("SolverFallback", message, warning=True)
