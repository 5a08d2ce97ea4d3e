"""The undo journal: a JSON line for each change to a cgroup's file.

    {"format":"qgars-journal","version":1,"boot_id":"…","complete":true}
    {"cgroup":"kubepods/pod…","file":"cpu.weight","inode":81,"original":10,"ours":[3,10]}
    {"cgroup":"kubepods/pod…","file":"cpu.weight","inode":81,"original":10,"ours":[]}

The last line for a cgroup and file stands, and an empty `ours` ends it. A torn last line is
ignored. The file can lag behind the cgroups, whose attributes then have the newer entry.

Version 2 adds entries for `cpu.max.burst`, which a release that reads only version 1 could not
undo. The file has that version only while it has such entries, so a rollback after a stop works.
"""

from collections.abc import Iterable
from pathlib import Path, PurePosixPath
from typing import Literal

from pydantic import BaseModel, Field, ValidationError, field_validator

from qgars_agent.cgroups.journal_writer import BackgroundJournalWriter, JournalWriter
from qgars_agent.cgroups.knobs import BURST, KnobFile

VERSION = 2
Condition = Literal["intact", "missing", "corrupt"]
_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


class JournalError(Exception):
    pass


class _Header(BaseModel):
    format: Literal["qgars-journal"]
    version: int
    boot_id: str
    complete: bool = True


class Entry(BaseModel, frozen=True, strict=True):
    cgroup: str
    """Relative to the cgroup root."""
    file: KnobFile
    inode: int
    """Tells a cgroup from a later one of the same name."""
    original: int = Field(ge=0)
    ours: tuple[int, ...]
    """The values that may be ours. Any other was written by somebody else since."""
    spec_weight: int | None = None
    """The weight that the pod specs implied at the time. Another one later means a resize."""

    @field_validator("cgroup")
    @classmethod
    def _inside_root(cls, cgroup: str) -> str:
        path = PurePosixPath(cgroup)
        if path.is_absolute() or ".." in path.parts or "\0" in cgroup:
            raise ValueError("outside the cgroup root")
        return cgroup


def cgroup_name(root: Path, cgroup: Path) -> str:
    """As `Entry.cgroup` has it. `Path.relative_to` is several times slower."""
    return "/".join(cgroup.parts[len(root.parts) :])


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
            lines = self.path.read_bytes().split(b"\n")[:-1]
            header = _Header.model_validate_json(lines[0])
        except (FileNotFoundError, NotADirectoryError):
            return "missing"
        except (OSError, IndexError, ValidationError):
            return self._set_aside()
        this_boot = header.boot_id == self._boot_id
        if this_boot and header.version > VERSION:
            raise JournalError(
                f"{self.path} has format version {header.version} and this release reads up to "
                f"{VERSION}: run `qgars restore` of the release that wrote it"
            )
        try:
            self.remember([Entry.model_validate_json(line) for line in lines[1:] if this_boot])
        except ValidationError:
            return self._set_aside()
        self.complete = header.complete or not this_boot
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
        header = _Header(
            format="qgars-journal",
            version=2 if any(file == BURST.file for _, file in self.entries) else 1,
            boot_id=self._boot_id,
            complete=self.complete,
        )
        self.writer.save(header, dict(self.entries))

    def close(self) -> None:
        self.writer.close()

    def _set_aside(self) -> Condition:
        self.writer.found_corrupt = True
        return "corrupt"
