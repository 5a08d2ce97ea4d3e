"""What each service waited and used in one period of a trial."""

from collections.abc import Sequence

import numpy as np

from qgars_agent.policy.arrays import Bools, Floats

# Cores. Keeps one slow wake-up of an idle pod from looking like a long queue.
_LEAST_USE = 0.01


class Period:
    def __init__(self) -> None:
        self.seconds = 0.0
        self._batch = 0.0
        self._names: Sequence[str] = ()
        self._running: Floats = np.zeros((3, 0))
        """Seconds measured, waited and used, with a column for each of `_names`."""
        self._totals: dict[str, Floats] = {}

    def add(
        self,
        seconds: float,
        names: Sequence[str],
        services: Bools,
        wait: Floats,
        use: Floats,
        batch: float,
    ) -> None:
        """One epoch's rates. `names` is the same object for as long as the pods stay the same."""
        if names is not self._names:
            self._settle()
            self._names, self._running = names, np.zeros((3, len(names)))
        self.seconds += seconds
        self._batch += batch * seconds
        self._running += seconds * np.array([services, wait * services, use * services])

    def backlogs(self, least_seconds: float) -> dict[str, float]:
        """Seconds waited for each second run, of the services measured for that long.

        Wait is a part of the time and use is cores, so a pod runs for at most all of the time.
        A pod that waits 0.3 of the time has 0.3 whether it uses 1 core or 16, and 3 if it uses 0.1.
        """
        self._settle()
        return {
            name: float(waited / min(max(used, _LEAST_USE * seconds), seconds))
            for name, (seconds, waited, used) in self._totals.items()
            if seconds >= least_seconds
        }

    def batch_cores(self) -> float:
        return self._batch / self.seconds

    def _settle(self) -> None:
        for name, column in zip(self._names, self._running.T, strict=True):
            if column[0]:
                self._totals[name] = self._totals.get(name, 0.0) + column
        self._running[:] = 0
