"""The watchdog's process. Only `agent/launch.py` starts it."""

import json
import os
import sys
from functools import partial
from pathlib import Path

from qgars_agent.agent.log_queue import LogQueue
from qgars_agent.agent.watchdog.heartbeat import STOP_SIGNALS, EarlierLoops
from qgars_agent.agent.watchdog.log import Log
from qgars_agent.agent.watchdog.supervisor import Watchdog


def _start_loop(settings_file: str, pipe: int, earlier: EarlierLoops) -> int:
    os.set_inheritable(pipe, True)
    command = [sys.executable, "-P", "-m", "qgars_agent.agent.loop_process"]
    command += [str(os.getpid()), settings_file, str(pipe), json.dumps(earlier)]
    return os.posix_spawn(sys.executable, command, os.environ, setsigmask=STOP_SIGNALS)


def _main(root: str, state_dir: str, stuck_after: str, log_level: str, settings_file: str) -> int:
    start = partial(_start_loop, settings_file)
    with LogQueue(sys.stderr.fileno()) as stream:
        log = Log(stream.write, log_level)
        return Watchdog(Path(root), Path(state_dir), float(stuck_after), start, log).run()


if __name__ == "__main__":
    sys.exit(_main(*sys.argv[1:]))
