"""`trial.json` in the state folder, by which a trial outlasts a restart or a reboot.

    {"version": 1, "trials": [{"settings_digest": …, "started": …, "updated": …, "comparison": …}]}

A thread writes it, so no epoch waits for the disk. A file that is damaged, or of a later version,
is kept as `trial.unread`.
"""

import json
import os
import threading
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import structlog
from pydantic import TypeAdapter

from qgars_agent.kube.errors import OnError
from qgars_agent.kube.worker import Worker
from qgars_agent.trial.trial import Progress

_VERSION = 1
# Several trials of 500 pods with the longest names fit.
_MOST_BYTES = 4 << 20
_RETRY_SECONDS = 10.0

log = structlog.get_logger()


class TrialFile(Worker):
    def __init__(self, state_dir: Path, on_error: OnError) -> None:
        super().__init__("trial", on_error)
        self._path = state_dir / "trial.json"
        self._draft = self._path.with_suffix(".new")
        self._changed = threading.Event()
        self._latest: tuple[Progress, ...] = ()
        self._written: tuple[Progress, ...] = self._latest
        self._unread = self._failing = False

    def read(self) -> list[Progress]:
        try:
            with self._path.open("rb") as file:
                document = json.loads(file.read(_MOST_BYTES))
            if (version := document["version"]) == _VERSION:
                return TypeAdapter(list[Progress]).validate_python(document["trials"])
            problem = f"it is of version {version!r:.20}, and this agent reads {_VERSION}"
        except (FileNotFoundError, NotADirectoryError):
            return []
        except OSError as error:
            problem = str(error.strerror)
        except (LookupError, RecursionError, TypeError, ValueError):
            problem = "it is damaged"
        log.warning("cannot resume a trial", file=str(self._path), problem=problem)
        self._on_error("trial")
        self._unread = True
        return []

    def save(self, trials: tuple[Progress, ...]) -> None:
        """Returns at once. If the disk is slow, only the latest are written."""
        self._latest = trials
        self._changed.set()

    def _step(self) -> float:
        self._changed.wait()
        self._changed.clear()
        if self._flush():
            return 0.0
        self._changed.set()
        return _RETRY_SECONDS

    def _interrupt(self) -> None:
        self._changed.set()

    def _release(self) -> None:
        self._flush()

    def _flush(self) -> bool:
        if (trials := self._latest) is self._written:
            return True
        try:
            self._write(trials)
        except OSError as error:
            # On a full disk, half a draft would hold room that the journal needs.
            with suppress(OSError):
                self._draft.unlink()
            self._on_error("trial")
            if not self._failing:
                log.warning("cannot save the trial", file=str(self._path), problem=error.strerror)
            self._failing = True
        else:
            self._written, self._failing = trials, False
        return not self._failing

    def _write(self, trials: tuple[Progress, ...]) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        if self._unread:
            with suppress(FileNotFoundError):
                self._path.replace(self._path.with_suffix(".unread"))
            self._unread = False
        with self._draft.open("w", encoding="utf-8") as file:
            json.dump({"version": _VERSION, "trials": [asdict(each) for each in trials]}, file)
            file.flush()
            # Unlike the journal, this still matters after a loss of power.
            os.fsync(file.fileno())
        self._draft.replace(self._path)
