"""One cgroup file as it is, beside what it should be."""

from pathlib import Path
from typing import NamedTuple

from qgars_agent.cgroups import cgroupfs
from qgars_agent.cgroups.desired import Desired, Spec, desired
from qgars_agent.cgroups.entry import Entry, cgroup_name
from qgars_agent.cgroups.knobs import MEMORY, Knob
from qgars_agent.cgroups.layout import is_pod


class Comparison(NamedTuple):
    knob: Knob
    cgroup: Path
    name: str
    inode: int
    current: int
    ours: bool
    """Whether the journal accounts for `current`."""
    wanted: Desired

    @property
    def differs(self) -> bool:
        return self.current != self.wanted.value

    @property
    def undoes(self) -> bool:
        return self.wanted.value == self.wanted.original

    def matches(self, entry: Entry) -> bool:
        """Whether neither the file nor its entry needs a change."""
        return not self.undoes and self.wanted == (self.current, entry.original, entry.spec_weight)

    def intent(self) -> Entry:
        """The journal's line before the write. It covers a kill at any point of it."""
        return self._entry(self.knob.may_leave(self.current, self.wanted.value))

    def outcome(self) -> Entry:
        """The line after the write. It drops the earlier value, which is no longer ours."""
        return self._entry(self.knob.may_leave(self.wanted.value, self.wanted.value))

    def write_order(self) -> tuple[int, int]:
        """Undo from the top down, and then set from the bottom up.

        Lowering a QoS group before its batch pods would, for a moment, take CPU from the services
        in it. And a pod must have a burst only while its containers do (see `wishes/burst.py`).

        `memory.low` rises from the bottom up, and then falls from the top down. So a group never
        holds more than its members, which the kernel would hand to batch work.
        """
        depth = len(self.cgroup.parts)
        if self.knob is MEMORY:
            return (0, -depth) if self.wanted.value > self.current else (1, depth)
        return (0, depth) if self.undoes else (1, -depth)

    def _entry(self, ours: tuple[int, ...]) -> Entry:
        return Entry(
            cgroup=self.name,
            file=self.knob.file,
            inode=self.inode,
            original=self.wanted.original,
            ours=ours,
            spec_weight=self.wanted.spec_weight,
        )


def compare(
    root: Path, cgroup: Path, knob: Knob, entry: Entry | None, spec: Spec | None, wish: int | None
) -> Comparison:
    """Raises OSError or ValueError if the file cannot be read."""
    inode, current = cgroup.stat().st_ino, knob.read(cgroup)
    if entry and entry.inode != inode:
        entry = None
    empty = spec is None and is_pod(cgroup) and not cgroupfs.is_populated(cgroup)
    wanted = desired(knob, current, entry=entry, spec=spec, wish=wish, empty=empty)
    ours = entry is not None and current in entry.ours
    return Comparison(knob, cgroup, cgroup_name(root, cgroup, knob), inode, current, ours, wanted)
