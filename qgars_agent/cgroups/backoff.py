"""Failures that are waited out, for longer each time that they repeat."""

from typing import Protocol

_FIRST_DELAY, _LONGEST_DELAY = 1.0, 60.0


class Reporter(Protocol):
    def wrote(self, file: str) -> None: ...

    def was_reset(self) -> None: ...

    def failed(self, kind: str, message: str) -> None: ...

    def recovered(self, kind: str) -> None: ...


class Backoff:
    def __init__(self, kind: str, reporter: Reporter) -> None:
        self._kind = kind
        self._reporter = reporter
        self._delay = 0.0
        self._until = float("-inf")

    @property
    def failing(self) -> bool:
        return self._delay > 0

    def waiting(self, now: float) -> bool:
        return now < self._until

    def fail(self, message: str, now: float) -> None:
        if not self.waiting(now):
            self._reporter.failed(self._kind, message)
            self._delay = min(max(2 * self._delay, _FIRST_DELAY), _LONGEST_DELAY)
            self._until = now + self._delay

    def end_if_over(self, now: float) -> None:
        """Call after each attempt. The failure ends once its delay has passed with no new one."""
        if self.failing and not self.waiting(now):
            self._delay = 0.0
            self._reporter.recovered(self._kind)
