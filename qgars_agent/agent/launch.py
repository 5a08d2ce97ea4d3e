"""The two ways in which `qgars agent` goes on once it has read its settings."""

import os
import signal
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

from qgars_agent.agent.handover import Handover
from qgars_agent.agent.watchdog.heartbeat import STOP_SIGNALS
from qgars_agent.agent.watchdog.log import Log
from qgars_agent.agent.watchdog.supervisor import log_earlier_run
from qgars_agent.cgroups.journal import JournalError
from qgars_agent.cgroups.layout import find_kubepods
from qgars_agent.cgroups.lock import AlreadyRunningError, node_lock
from qgars_agent.cgroups.restoration import restore_node
from qgars_agent.config.load import Sources
from qgars_agent.config.model import Settings


def become_watchdog(settings: Settings, sources: Sources) -> NoReturn:
    """Replaces this program, which frees all that reading the settings took."""
    if sources.file and not sources.file.is_file():
        # A pipe has been read to its end, and cannot be followed.
        sources = replace(sources, file=None)
    file = Handover.holding(settings, sources).descriptor
    given = [settings.cgroup_root, settings.state_dir, settings.stuck_after, settings.log_level]
    command = [sys.executable, "-P", "-m", "qgars_agent.agent.watchdog", *map(str, [*given, file])]
    # A stop that comes meanwhile waits for the watchdog, and no thread of its own will take it.
    signal.pthread_sigmask(signal.SIG_BLOCK, {*STOP_SIGNALS, signal.SIGCHLD})
    os.execv(sys.executable, command)


def restore_before_refusing(root: Path, state_dir: Path) -> None:
    """An agent that cannot start must not leave pods lowered through its crash loop."""
    log = Log(sys.stderr.write)
    try:
        if find_kubepods(root):
            with suppress(AlreadyRunningError), node_lock(root, state_dir):
                log_earlier_run(restore_node(root, state_dir), log)
    except (JournalError, OSError, ValueError) as error:
        log("error", "cannot undo an earlier run", cause=str(error))
