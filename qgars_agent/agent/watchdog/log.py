"""Log lines in the loop's format, without the memory that structlog takes."""

import json
import time
from collections.abc import Callable

_LEVELS = ("debug", "info", "warning", "error")


class Log:
    def __init__(self, write: Callable[[str], object], least_level: str = "info") -> None:
        self._write = write
        self._shown = _LEVELS[_LEVELS.index(least_level) :]

    def __call__(self, level: str, event: str, **fields: object) -> None:
        if level in self._shown:
            seconds, microseconds = divmod(time.time_ns() // 1000, 10**6)
            stamp = time.strftime(f"%Y-%m-%dT%H:%M:%S.{microseconds:06}Z", time.gmtime(seconds))
            line = fields | {"event": event, "level": level, "timestamp": stamp}
            self._write(json.dumps(line) + "\n")
