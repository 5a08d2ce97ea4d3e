"""Reading and writing cgroup files, on the kernel's file system or a folder of plain files."""

import errno
import os
import re
import resource
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

_READ_BYTES = 4096


class CpuLimit(NamedTuple):
    """Both in microseconds."""

    quota: int
    period: int


def is_gone(error: OSError) -> bool:
    """A removed cgroup gives ENOENT on open, and ENODEV on a file that was already open."""
    return error.errno in (errno.ENOENT, errno.ENODEV)


def read(path: Path | str) -> bytes:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        return os.read(descriptor, _READ_BYTES)
    finally:
        os.close(descriptor)


def read_optional(path: Path | str) -> bytes | None:
    try:
        return read(path)
    except OSError:
        return None


def write(path: Path, value: int | str) -> None:
    """Never creates the file, and never leaves a plain one empty, even if killed halfway."""
    text = f"{value}\n".encode()
    descriptor = os.open(path, os.O_WRONLY)
    try:
        size = os.fstat(descriptor).st_size
        os.write(descriptor, text.ljust(size))
        if size > len(text):
            os.ftruncate(descriptor, len(text))
    finally:
        os.close(descriptor)


def field(text: bytes, key: bytes) -> int:
    """The number after the first `key`, as in `usage_usec 123` or `total=123`."""
    _, found, rest = text.partition(key)
    number, newline, _ = rest.partition(b"\n")
    if not (found and newline):
        raise ValueError(f"no {key.decode().strip(' =')} field")
    return int(number)


def is_populated(cgroup: Path) -> bool:
    """From `cgroup.events`: `populated 1`. Without that file, assume so."""
    return b"populated 0" not in (read_optional(f"{cgroup}/cgroup.events") or b"")


def cpu_limit(cgroup: Path) -> CpuLimit | None:
    """From `cpu.max`: `50000 100000`, or `max 100000` for no limit."""
    try:
        text = read(f"{cgroup}/cpu.max")
        if text.startswith(b"max"):
            return None
        quota, period = map(int, text.split())
    except (OSError, ValueError):
        return None
    return CpuLimit(quota, period) if quota > 0 and period > 0 else None


def cpuset(cgroup: Path) -> frozenset[int]:
    """From `cpuset.cpus.effective`: `0-3,8`. Empty where the cpuset controller is off."""
    return _parse_cpus(read_optional(f"{cgroup}/cpuset.cpus.effective") or b"")


@lru_cache(maxsize=256)
def _parse_cpus(text: bytes) -> frozenset[int]:
    spans = re.findall(rb"(\d{1,5})(?:-(\d{1,5}))?", text)
    return frozenset(
        cpu for first, last in spans for cpu in range(int(first), int(last or first) + 1)
    )


def raise_descriptor_limit() -> None:
    """Two files stay open for each pod, so a large node can pass the usual limit of 1024."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


class CounterFile:
    """A file that is read every epoch. The kernel's stay open; a plain one may be replaced."""

    def __init__(self, path: Path, key: bytes) -> None:
        self._path = path
        self._key = key
        self._descriptor: int | None = None

    def read(self) -> int:
        if self._descriptor is not None:
            return field(os.pread(self._descriptor, _READ_BYTES, 0), self._key)
        descriptor = os.open(self._path, os.O_RDONLY)
        try:
            status = os.fstat(descriptor)
            value = field(os.pread(descriptor, _READ_BYTES, 0), self._key)
            # The kernel's files always report size 0. So does a plain file in the middle of being
            # rewritten, but not both before and after a read that found the field.
            if status.st_size == 0 and os.fstat(descriptor).st_size == 0:
                self._descriptor = descriptor
            return value
        finally:
            if self._descriptor is None:
                os.close(descriptor)

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None
