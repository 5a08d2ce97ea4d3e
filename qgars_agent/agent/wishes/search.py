"""The wish for `idle_search`: on while the node is contended.

As a cache domain fills, Linux shortens a waking thread's search for an idle CPU, and from about
85% busy it does not look at all. A CPU that runs only `cpu.idle` work would take the thread at
once, but counts as busy in that figure. So a service queues while such CPUs stand by.
"""

from pathlib import Path

from qgars_agent.cgroups.knobs import SEARCH
from qgars_agent.config.model import Settings

_RECHECK_SECONDS = 60.0


class SearchWishes:
    def __init__(self, settings: Settings) -> None:
        self._features = settings.sched_features.resolve() if settings.idle_search else None
        self._recheck_at = float("-inf")
        self.unavailable = False
        """It was asked for, and this node does not allow it."""

    def follow(self, now: float) -> None:
        if self._features and now >= self._recheck_at:
            self._recheck_at = now + _RECHECK_SECONDS
            self.unavailable = SEARCH.obstacle(self._features) is not None

    def wishes(self, contended: bool) -> dict[Path, int]:
        return {self._features: 1} if self._features and contended and not self.unavailable else {}
