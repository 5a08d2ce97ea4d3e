"""Putting the journal on disk without making the loop wait for the disk.

Nothing is synced. The file only has to outlive the process, which the page cache sees to: after a
reboot the cgroups are new and the journal is void. But on a busy disk a plain open, write or rename
can block too, so the agent leaves all of them to a thread.
"""

import os
import threading
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from qgars_agent.cgroups.entry import Entry, encode

Header = dict[str, object]
Entries = Mapping[tuple[str, str], Entry]

_COMPACT_AFTER_BYTES = 1 << 20
_RETRY_SECONDS = 0.5


class JournalWriter:
    """Writes before `save` returns."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._descriptor: int | None = None
        self._header: Header | None = None
        self._entries: Entries = {}
        self._appended = 0
        self.found_corrupt = False
        """The file is to be kept under another name before it is replaced."""
        self.problem: str | None = None
        """Why the file cannot be written just now."""

    def save(self, header: Header, entries: Entries) -> None:
        """Makes the file say this. `entries` must not change afterwards."""
        self.problem = self._write(header, entries)

    def wait(self, seconds: float) -> bool:
        """Whether the file holds what was last saved, within that time."""
        return self.problem is None

    def close(self) -> None:
        self._close_file()

    def _write(self, header: Header, entries: Entries) -> str | None:
        """Returns what went wrong, if anything did."""
        try:
            if (
                self._descriptor is None
                or header != self._header
                or self._appended > _COMPACT_AFTER_BYTES
                or os.fstat(self._descriptor).st_nlink == 0  # Somebody has deleted the file.
            ):
                self._rewrite(header, entries)
            else:
                self._appended += _write_all(self._descriptor, _changes(self._entries, entries))
        except OSError as error:
            self._close_file()
            return f"cannot write {self._path}: {error.strerror}"
        self._header, self._entries = header, entries
        return None

    def _rewrite(self, header: Header, entries: Entries) -> None:
        self._close_file()
        self._path.parent.mkdir(parents=True, exist_ok=True)
        if self.found_corrupt:
            with suppress(OSError):
                self._path.replace(self._path.with_suffix(".corrupt"))
            self.found_corrupt = False
        draft = self._path.with_suffix(".new")
        self._descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
        _write_all(self._descriptor, encode(header) + b"\n" + _changes({}, entries))
        draft.replace(self._path)
        self._appended = 0

    def _close_file(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            with suppress(OSError):
                os.close(descriptor)


class BackgroundJournalWriter(JournalWriter):
    """Writes on a thread of its own. Only the latest state is kept, however long the disk takes."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._changed = threading.Condition()
        self._unsaved: tuple[Header, Entries] | None = None
        self._closed = False
        try:
            threading.Thread(target=self._run, name="journal", daemon=True).start()
        except RuntimeError as error:
            # An undo goes ahead without the journal.
            self.problem = f"cannot write {path}: {error}"

    def save(self, header: Header, entries: Entries) -> None:
        with self._changed:
            self._unsaved = header, entries
            self._changed.notify_all()

    def wait(self, seconds: float) -> bool:
        """Running out of time is a `problem` until the disk answers, so nobody waits twice."""
        with self._changed:
            if not self._changed.wait_for(lambda: self.problem or not self._unsaved, seconds):
                self.problem = f"writing {self._path} takes more than {seconds:g} s"
            return self.problem is None

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _run(self) -> None:
        while state := self._next():
            problem = self._write(*state)
            with self._changed:
                self.problem = problem
                if not problem and self._unsaved is state:
                    self._unsaved = None
                self._changed.notify_all()
                if problem:
                    self._changed.wait_for(lambda: self._closed, _RETRY_SECONDS)
        self._close_file()

    def _next(self) -> tuple[Header, Entries] | None:
        with self._changed:
            self._changed.wait_for(lambda: self._closed or self._unsaved)
            return None if self._closed else self._unsaved


def _changes(old: Entries, new: Entries) -> bytes:
    changed = [entry.ended() for key, entry in old.items() if key not in new]
    changed += [entry for key, entry in new.items() if entry is not old.get(key)]
    return b"".join(encode(entry._asdict()) + b"\n" for entry in changed)


def _write_all(descriptor: int, data: bytes) -> int:
    written = 0
    while written < len(data):
        written += os.write(descriptor, data[written:])
    return written
