"""A pod's process. Standard library only, and run by path, so that it starts at once.

It reads a plan and then a start time from standard input, serves the plan's requests in order
until that input closes, and prints when each was done. Arrivals are open-loop: a request is due at
its time whether or not the last one is done.
"""

import json
import mmap
import os
import select
import sys
import time
from pathlib import Path
from typing import Any

# A longer gap between two looks at the clock was spent off the CPU.
_PREEMPTED = 0.0001
_HOG_SLICE = 0.0005
_SLICES_BETWEEN_POLLS = 100


def burn(seconds: float) -> None:
    """Uses the wall clock, since asking the kernel for CPU time would invite it to preempt."""
    last = time.monotonic()
    while seconds > 0:
        now = time.monotonic()
        if now - last < _PREEMPTED:
            seconds -= now - last
        last = now


class Worker:
    def __init__(self, plan: dict[str, Any], start: float) -> None:
        self.done: list[float] = []
        self.hogged = 0.0
        self._plan = plan
        self._start = start
        self._slices = 0
        with Path(plan["progress"]).open("r+b") as file:
            self._progress = memoryview(mmap.mmap(file.fileno(), 0)).cast("q")

    def run(self) -> None:
        plan = self._plan
        for arrival, work in zip(plan["arrivals"], plan["work"], strict=True):
            if not self._wait_until(arrival) or not self._upstream_done():
                return
            burn(work)
            self.done.append(self._now())
            self._progress[plan["slot"]] = len(self.done)
            if plan["downstream"] is not None:
                os.write(plan["downstream"], b".")
        self._wait_until(float("inf"))

    def _now(self) -> float:
        return time.monotonic() - self._start

    def _wait_until(self, due: float) -> bool:
        """False once the run is over."""
        hog_from, hog_until = self._plan["hog"]
        measure_from, measure_until = self._plan["measured"]
        while (now := self._now()) < due:
            if hog_from <= now < hog_until:
                burn(_HOG_SLICE)
                self.hogged += _HOG_SLICE if measure_from <= now < measure_until else 0
                self._slices += 1
                if self._slices % _SLICES_BETWEEN_POLLS == 0 and _stopped(0):
                    return False
            elif _stopped(min(due - now, hog_from - now if now < hog_from else 60)):
                return False
        return True

    def _upstream_done(self) -> bool:
        return self._plan["upstream"] is None or os.read(self._plan["upstream"], 1) != b""


def _stopped(timeout: float) -> bool:
    return bool(select.select([0], [], [], timeout)[0])


def main() -> None:
    plan = json.loads(sys.stdin.readline())
    print("ready", flush=True)
    if start := sys.stdin.readline():
        worker = Worker(plan, float(start))
        worker.run()
        print(json.dumps({"done": worker.done, "hogged": worker.hogged}))


if __name__ == "__main__":
    main()
