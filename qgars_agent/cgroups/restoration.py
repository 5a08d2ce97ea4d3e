"""Undoing everything from outside the loop: for the watchdog, `qgars restore` and a refused start.

This needs the cgroup root and the journal's folder, and nothing else.
"""

import time
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from qgars_agent.cgroups.journal import Condition, Journal, current_boot_id
from qgars_agent.cgroups.knobs import CPU
from qgars_agent.cgroups.leftovers import load_journal
from qgars_agent.cgroups.reconciler import Reconciler


class Restoration(NamedTuple):
    journal: Path
    condition: Condition
    restored: list[Path]
    unrestored: list[str]
    """Why each failed."""
    undecided: set[Path]
    """Pods with no process, left at weight 1. Only the pod list says whether they have finished."""


class _Silent:
    """The caller reports the outcome itself."""

    def wrote(self, file: str) -> None: ...

    def was_reset(self) -> None: ...

    def failed(self, kind: str, message: str) -> None: ...

    def recovered(self, kind: str) -> None: ...


def restore_node(root: Path, state_dir: Path) -> Restoration:
    """The caller holds the node's lock. Raises JournalError."""
    journal = Journal(state_dir, current_boot_id())
    with closing(Reconciler(root, journal, _Silent())) as reconciler:
        condition = load_journal(root, journal)
        restored = reconciler.restore(time.monotonic())
    unrestored = reconciler.unrestored
    undecided = reconciler.in_force[CPU].keys() - {cgroup for _, cgroup in unrestored}
    return Restoration(journal.path, condition, restored, list(unrestored.values()), undecided)
