"""The file by which a pause outlasts a restart of the agent while the API server is away.

    {"version": 1, "paused": true}

The node's switch and the fleet's have one each. It exists only during a pause, so resuming needs no
room on the disk. So a file that is damaged, or of a later version, counts as a pause too.
"""

import json
from contextlib import suppress
from pathlib import Path

import structlog

_VERSION = 1

log = structlog.get_logger()


class PauseRecord:
    def __init__(self, state_dir: Path, name: str = "paused.json") -> None:
        self._path = state_dir / name
        self._failing = False
        self.paused = False
        with suppress(OSError):
            self.paused = self._path.exists()

    def for_the_fleet(self) -> "PauseRecord":
        return PauseRecord(self._path.parent, "fleet-paused.json")

    def keep(self, paused: bool) -> None:
        """A failure is logged once, and the next call tries again."""
        if paused == self.paused and not self._failing:
            return
        try:
            if paused:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._path.write_text(json.dumps({"version": _VERSION, "paused": True}) + "\n")
            else:
                self._path.unlink(missing_ok=True)
        except OSError as error:
            if not self._failing:
                log.warning("cannot record the pause switch", problem=str(error))
            self._failing = True
        else:
            self.paused, self._failing = paused, False
