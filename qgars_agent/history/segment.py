"""One file of the history: a *segment* holds about ten minutes, and is only ever appended to.

It is a run of frames: `QGH1`, a kind, the payload's length and CRC-32, and a zlib payload.

    P   JSON: the index of the first of some pods, and their records
    I   a line of JSON with an interval's fields, and then its rows

A reader that meets damage goes on at the next sound frame. A pod is named before its first row, and
again when the segment ends, so that no single frame holds the only copy.
"""

import json
import os
import secrets
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from qgars_agent.history.interval import ROW, Interval
from qgars_agent.history.query import POD, PodRecord

VERSION = 1
SEGMENT_SECONDS = 600.0

_MAGIC = b"QGH%d" % VERSION
_HEADER = struct.Struct("<4scII")
_PODS, _INTERVAL = b"P", b"I"
# A segment ends early at either of these. They bound the memory that reading one takes.
_FULL_BYTES, _FULL_PODS = 2**19, 4096
_LONGEST_READ = 4 * _FULL_BYTES
_NAME_LOST = PodRecord("", "", "(name lost)", POD, "(name lost)", "unknown")


class SegmentWriter:
    """Holds no descriptor. After an OSError, the same interval can be appended again."""

    def __init__(self, folder: Path, start: float) -> None:
        self._path = folder / f"{start:.3f}-{secrets.token_hex(4)}.v{VERSION}"
        self._start = start
        self._index_of: dict[PodRecord, int] = {}
        self._size = 0

    def takes(self, interval: Interval) -> bool:
        try:
            size = self._path.stat().st_size
        except OSError:
            size = 0
        return (
            0 <= interval.start - self._start < SEGMENT_SECONDS
            and len(self._index_of) < _FULL_PODS
            # If somebody has deleted or cut the file, it no longer names the pods.
            and self._size <= size < _FULL_BYTES
        )

    def append(self, interval: Interval) -> None:
        known = len(self._index_of)
        new = [pod for pod in interval.pods if pod not in self._index_of]
        index_of = self._index_of | {pod: index for index, pod in enumerate(new, known)}
        rows = interval.rows.copy()
        rows["pod"] = [index_of[pod] for pod in interval.pods]
        # The bytes of a column are alike, so they compress better side by side.
        columns = rows.view(np.uint8).reshape(-1, ROW.itemsize).T.tobytes()
        fields = interval.start, interval.seconds, interval.applied, interval.has_pressure
        frame = _frame(_INTERVAL, _json([*fields, interval.reasons]) + b"\n" + columns)
        self._write((_frame(_PODS, _json([known, new])) if new else b"") + frame)
        self._index_of = index_of

    def close(self) -> None:
        if self._index_of:
            with suppress(OSError):
                self._write(_frame(_PODS, _json([0, list(self._index_of)])))

    def _write(self, data: bytes) -> None:
        with self._path.open("ab") as file:
            file.write(data)
            _leave_cache(file.fileno())
        self._size += len(data)


class SegmentReader:
    def __init__(self, path: Path) -> None:
        """A file that cannot be read is empty."""
        data = b""
        with suppress(OSError), path.open("rb") as file:
            data = file.read(_LONGEST_READ)
            _leave_cache(file.fileno())
        self._frames = list(_sound_frames(data))
        records: dict[int, PodRecord] = {}
        for payload in self._payloads(_PODS):
            first, pods = json.loads(payload)
            records.update(enumerate(map(PodRecord._make, pods), first))
        self.pods = [records.get(i, _NAME_LOST) for i in range(max(records, default=-1) + 1)]

    def intervals(self) -> Iterator[Interval]:
        for payload in self._payloads(_INTERVAL):
            fields, _, columns = payload.partition(b"\n")
            start, seconds, applied, has_pressure, reasons = json.loads(fields)
            transposed = np.frombuffer(columns, np.uint8).reshape(ROW.itemsize, -1).T
            rows = np.frombuffer(transposed.tobytes(), ROW)
            if not (named := rows["pod"] < len(self.pods)).all():
                rows = rows[named]
            yield Interval(start, seconds, applied, has_pressure, reasons, rows, self.pods)

    def _payloads(self, kind: bytes) -> Iterator[bytes]:
        return (zlib.decompress(payload) for each, payload in self._frames if each == kind)


def start_of(path: Path) -> float | None:
    """None if it is no segment. Those of any version are named alike, so that all expire."""
    with suppress(ValueError):
        if path.suffix.startswith(".v"):
            return float(path.name.rpartition("-")[0])
    return None


def _sound_frames(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    at = 0
    while 0 <= (at := data.find(_MAGIC, at)) <= len(data) - _HEADER.size:
        _, kind, length, checksum = _HEADER.unpack_from(data, at)
        end = at + _HEADER.size + length
        payload = data[at + _HEADER.size : end]
        if len(payload) == length and zlib.crc32(kind + payload) == checksum:
            yield kind, payload
            at = end
        else:
            at += 1


def _frame(kind: bytes, content: bytes) -> bytes:
    payload = zlib.compress(content)
    return _HEADER.pack(_MAGIC, kind, len(payload), zlib.crc32(kind + payload)) + payload


def _json(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()


def _leave_cache(descriptor: int) -> None:
    """The page cache counts towards the agent's memory."""
    with suppress(OSError):
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
