"""The undo journal: a JSON line for each change to a cgroup's file.

    {"format":"qgars-journal","version":1,"boot_id":"…","complete":true}
    {"cgroup":"kubepods/pod…","file":"cpu.weight","inode":81,"original":10,"ours":[3,10]}
    {"cgroup":"kubepods/pod…","file":"cpu.weight","inode":81,"original":10,"ours":[]}

The last line for a cgroup and file stands, and an empty `ours` ends it. A torn last line is
ignored. The file can lag behind the cgroups, whose attributes then have the newer entry.

Version 2 adds entries for `cpu.max.burst`, and version 3 one for `sched/features`. An older release
could not undo those. The file has the lowest version that covers its entries, so a rollback after
a stop works.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from qgars_agent.cgroups.entry import Entry, checked_entry, decode
from qgars_agent.cgroups.journal_writer import BackgroundJournalWriter, JournalWriter
from qgars_agent.cgroups.knobs import BURST, SEARCH

Condition = Literal["intact", "missing", "corrupt"]
_FORMAT = "qgars-journal"
_SINCE_VERSION = {BURST.file: 2, SEARCH.file: 3}
VERSION = max(_SINCE_VERSION.values())
_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


class JournalError(Exception):
    pass


def current_boot_id() -> str:
    try:
        return _BOOT_ID.read_text().strip()
    except OSError:
        return "unknown"


class Journal:
    def __init__(
        self, state_dir: Path, boot_id: str, writer: type[JournalWriter] = BackgroundJournalWriter
    ) -> None:
        self.path = state_dir / "journal.jsonl"
        self.writer = writer(self.path)
        self.entries: dict[tuple[str, str], Entry] = {}
        """By cgroup and file."""
        self.complete = False
        """False from the loss of a journal until the weights were checked against the specs."""
        self._boot_id = boot_id

    def load(self) -> Condition:
        try:
            first, *lines = self.path.read_bytes().split(b"\n")[:-1]
            header = decode(first)
        except (FileNotFoundError, NotADirectoryError):
            return "missing"
        except (OSError, ValueError):
            return self._set_aside()
        version = header.get("version")
        if header.get("format") != _FORMAT or type(version) is not int or "boot_id" not in header:
            return self._set_aside()
        this_boot = header["boot_id"] == self._boot_id
        if this_boot and version > VERSION:
            raise JournalError(
                f"{self.path} has format version {version} and this release reads up to "
                f"{VERSION}: run `qgars restore` of the release that wrote it"
            )
        try:
            self.remember([checked_entry(decode(line)) for line in lines if this_boot])
        except ValueError:
            return self._set_aside()
        self.complete = header.get("complete", True) is True or not this_boot
        return "intact"

    def remember(self, entries: Iterable[Entry]) -> None:
        """In memory only."""
        for entry in entries:
            if entry.ours:
                self.entries[entry.cgroup, entry.file] = entry
            else:
                self.entries.pop((entry.cgroup, entry.file), None)

    def record(self, entries: list[Entry]) -> None:
        """Hands the entries to the writer. With none, it still tries whether it can write."""
        self.remember(entries)
        header = {
            "format": _FORMAT,
            "version": max((_SINCE_VERSION.get(file, 1) for _, file in self.entries), default=1),
            "boot_id": self._boot_id,
            "complete": self.complete,
        }
        self.writer.save(header, dict(self.entries))

    def close(self) -> None:
        self.writer.close()

    def _set_aside(self) -> Condition:
        self.writer.found_corrupt = True
        return "corrupt"
