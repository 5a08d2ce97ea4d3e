"""A node's trials, one for each set of settings.

Periods under different settings must not be mixed, so a change starts another trial. The last few
are kept, so that taking back a mistaken change does not cost a week of measuring.
"""

import hashlib
import json
import time

import structlog

from qgars_agent.config.model import RESTART_SETTINGS, Settings
from qgars_agent.trial.file import TrialFile
from qgars_agent.trial.trial import Progress, Trial

_MOST_KEPT = 4
# After a longer break the node's pods are no longer the ones that were measured.
_RESUME_WITHIN_SECONDS = 7 * 86400
# These change nothing that is done to a pod. A setting that is not listed is taken to matter.
_INCIDENTAL = {*RESTART_SETTINGS, "mode", "pools", "pod_events", "log_level"} - {"ranker"}

log = structlog.get_logger()


class TrialStore:
    def __init__(self, file: TrialFile | None = None) -> None:
        """Only this reads the disk. With no file, trials last as long as the process."""
        self._file = file
        self._kept = tuple(file.read()) if file else ()
        self._running: Trial | None = None

    def trial_for(self, settings: Settings) -> Trial | None:
        if settings.mode != "trial":
            self._running = None
            return None
        digest = settings_digest(settings)
        if self._running is None or self._running.progress.settings_digest != digest:
            progress = self._resumable(digest) or Progress(digest)
            self._running = Trial(settings.trial_period, settings.pod_uid, progress, self._keep)
            periods = progress.comparison.result.periods
            log.info("trial resumed" if periods else "trial started", periods=periods)
        return self._running

    def _resumable(self, digest: str) -> Progress | None:
        oldest = time.time() - _RESUME_WITHIN_SECONDS
        recent = (each for each in self._kept if each.updated >= oldest)
        return next((each for each in recent if each.settings_digest == digest), None)

    def _keep(self, progress: Progress) -> None:
        others = (each for each in self._kept if each.settings_digest != progress.settings_digest)
        self._kept = (progress, *others)[:_MOST_KEPT]
        if self._file:
            self._file.save(self._kept)


def settings_digest(settings: Settings) -> str:
    """Defaults are left out, so that an upgrade which adds a setting ends no trial."""
    chosen = settings.model_dump(mode="json", exclude=_INCIDENTAL, exclude_defaults=True)
    return hashlib.sha256(json.dumps(chosen, sort_keys=True).encode()).hexdigest()[:12]
