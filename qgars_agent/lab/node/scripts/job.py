"""A job's driver.

It reads a plan and then a start time from standard input, and runs the plan's command again and
again during the plan's shifts, until that input closes. With no command, it spins.
"""

import json
import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path
from threading import Thread
from typing import Any

_WORK_BETWEEN_PAUSES = 1.0


def _cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def work(plan: dict[str, Any], start: float) -> None:
    pause_at = _WORK_BETWEEN_PAUSES
    with Path("/dev/urandom").open("rb") as noise:
        for begin, end in plan["shifts"]:
            time.sleep(max(start + begin - time.monotonic(), 0))
            while time.monotonic() < start + end:
                if not plan["command"]:
                    continue
                subprocess.run(plan["command"], stdin=noise, stdout=subprocess.DEVNULL, check=True)
                if plan["pause"] and _cpu_seconds() >= pause_at:
                    pause_at += _WORK_BETWEEN_PAUSES
                    time.sleep(plan["pause"])
    signal.pause()


def _end_with_input() -> None:
    while os.read(0, 1):
        pass
    os.killpg(0, signal.SIGKILL)


def main() -> None:
    plan = json.loads(sys.stdin.readline())
    print("ready", flush=True)
    if start := sys.stdin.readline():
        Thread(target=_end_with_input, daemon=True).start()
        work(plan, float(start))


if __name__ == "__main__":
    main()
