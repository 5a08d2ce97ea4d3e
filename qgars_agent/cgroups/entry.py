"""The record of one changed file, which is all that it takes to undo the change.

It is checked by hand, because the watchdog reads it and has no memory to spare for pydantic.
"""

import json
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from qgars_agent.cgroups.knobs import KNOBS, SEARCH, Knob


class Entry(NamedTuple):
    cgroup: str
    """Relative to the cgroup root. For the idle search, the absolute path of its file."""
    file: str
    inode: int
    """Tells a cgroup from a later one of the same name."""
    original: int
    ours: tuple[int, ...]
    """The values that may be ours. Any other was written by somebody else since."""
    spec_weight: int | None = None
    """The weight that the pod specs implied at the time. Another one later means a resize."""

    def ended(self) -> "Entry":
        return self._replace(ours=())


def cgroup_name(root: Path, cgroup: Path, knob: Knob) -> str:
    """As `Entry.cgroup` has it. `Path.relative_to` is several times slower."""
    return str(cgroup) if knob is SEARCH else "/".join(cgroup.parts[len(root.parts) :])


def encode(fields: dict[str, Any]) -> bytes:
    return json.dumps(fields, separators=(",", ":")).encode()


def decode(text: bytes) -> dict[str, Any]:
    """Raises ValueError unless the text is a JSON object."""
    try:
        fields = json.loads(text)
    except RecursionError:
        raise ValueError("nested too deeply") from None
    if not isinstance(fields, dict):
        raise ValueError("not an object")
    return fields


def checked_entry(fields: dict[str, Any]) -> Entry:
    """Raises ValueError for anything that no agent can have written."""
    match fields:
        case {"cgroup": str(cgroup), "file": str(file), "ours": list(ours)} if file in KNOBS:
            spec_weight = fields.get("spec_weight")
            numbers = [fields.get("inode"), fields.get("original"), *ours]
            numbers += [] if spec_weight is None else [spec_weight]
            if all(type(n) is int and n >= 0 for n in numbers) and _may_name(cgroup, KNOBS[file]):
                inode, original = fields["inode"], fields["original"]
                return Entry(cgroup, file, inode, original, tuple(ours), spec_weight)
    raise ValueError("not a journal entry")


def _may_name(cgroup: str, knob: Knob) -> bool:
    path = PurePosixPath(cgroup)
    return path.is_absolute() == (knob is SEARCH) and ".." not in path.parts and "\0" not in cgroup
