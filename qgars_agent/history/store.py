"""The history's folder. A thread of its own writes it, so a stalled disk holds up nobody."""

import errno
import shutil
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

import structlog

from qgars_agent.history.interval import Block, Interval
from qgars_agent.history.query import KEPT_SECONDS, Query
from qgars_agent.history.segment import (
    SEGMENT_SECONDS,
    VERSION,
    SegmentReader,
    SegmentWriter,
    start_of,
)
from qgars_agent.kube.errors import OnError
from qgars_agent.kube.worker import Worker

MOST_BYTES = 64 * 2**20
MOST_UNWRITTEN = 180
"""Intervals that wait in memory for the disk: half an hour, on a node whose pods stay."""

# The last of the disk is left to the journal, without which the agent cannot act.
_JOURNAL_ROOM = 4 * 2**20
# A segment's last interval begins within `SEGMENT_SECONDS`, and ends well within this.
_SEGMENT_SPAN = SEGMENT_SECONDS + 60
_BLOCK_INTERVALS = 64
# The longest wait for the disk at a stop, when everything has been restored already.
_CLOSING_WAIT_SECONDS = 3.0

log = structlog.get_logger()


class HistoryStore(Worker):
    def __init__(
        self, state_dir: Path, on_error: OnError, clock: Callable[[], float] = time.time
    ) -> None:
        super().__init__("history", on_error)
        self.folder = state_dir / "history"
        self.clock = clock
        self.problem: str | None = None
        """Why the folder cannot be written just now."""
        self._unwritten: deque[Interval] = deque(maxlen=MOST_UNWRITTEN)
        self._lock = threading.Lock()
        """Guards `_unwritten`, and is never held while the disk is asked."""
        self._wake = threading.Event()
        self._segment: SegmentWriter | None = None

    def add(self, interval: Interval) -> None:
        """Returns at once."""
        with self._lock:
            self._unwritten.append(interval)
        self._wake.set()

    def stop(self) -> None:
        super().stop()
        if self._thread.is_alive():
            self._thread.join(_CLOSING_WAIT_SECONDS)

    def flush(self) -> None:
        """What cannot be written stays in memory, and is tried again with the next interval."""
        try:
            for interval in self._waiting():
                self._write(interval)
                with self._lock:
                    if self._unwritten[0] is interval:
                        self._unwritten.popleft()
                if self.problem:
                    self.problem = None
                    log.info("failure cleared", kind="history")
        except OSError as error:
            self._on_error("history")
            problem = f"cannot write {self.folder}: {error.strerror}"
            if not self.problem:
                log.error("failure", kind="history", cause=problem)
            self.problem = problem

    def blocks(self, query: Query) -> Iterator[Block]:
        """The intervals of the query's time, oldest first, less some in which no pod matches."""

        def in_time(interval: Interval) -> bool:
            return interval.start < query.until and interval.start + interval.seconds > query.since

        # These may reach the disk while it is being read.
        waiting = {interval.start: interval for interval in self._waiting()}
        for start, path in self._segments():
            if path.suffix == f".v{VERSION}" and query.since - _SEGMENT_SPAN < start < query.until:
                segment = SegmentReader(path)
                if any(map(query.matches, segment.pods)):
                    found = (
                        i for i in segment.intervals() if in_time(i) and i.start not in waiting
                    )
                    while intervals := list(islice(found, _BLOCK_INTERVALS)):
                        yield Block(intervals)
        yield from (Block([interval]) for interval in waiting.values() if in_time(interval))

    def oldest(self) -> float | None:
        """When the history begins."""
        starts = [start for start, _ in self._segments()] + [i.start for i in self._waiting()]
        return min(starts, default=None)

    def _waiting(self) -> list[Interval]:
        with self._lock:
            return list(self._unwritten)

    def _write(self, interval: Interval) -> None:
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if shutil.disk_usage(self.folder).free < _JOURNAL_ROOM:
            self._expire()
            raise OSError(errno.ENOSPC, "the disk is nearly full")
        if not (self._segment and self._segment.takes(interval)):
            self._end_segment()
            self._expire()
            self._segment = SegmentWriter(self.folder, interval.start)
        self._segment.append(interval)

    def _end_segment(self) -> None:
        segment, self._segment = self._segment, None
        if segment:
            segment.close()

    def _expire(self) -> None:
        oldest, size = self.clock() - KEPT_SECONDS - _SEGMENT_SPAN, 0
        for start, path in reversed(self._segments()):
            with suppress(OSError):
                size += path.stat().st_size
                if start < oldest or size > MOST_BYTES:
                    path.unlink()

    def _segments(self) -> list[tuple[float, Path]]:
        with suppress(OSError):
            starts = ((start_of(path), path) for path in self.folder.iterdir())
            return sorted((start, path) for start, path in starts if start is not None)
        return []

    def _step(self) -> float:
        # A paused agent adds nothing, but what it has must still expire.
        if not self._wake.wait(SEGMENT_SECONDS):
            self._expire()
        self._wake.clear()
        self.flush()
        return 0

    def _interrupt(self) -> None:
        self._wake.set()

    def _release(self) -> None:
        self.flush()
        self._end_segment()
