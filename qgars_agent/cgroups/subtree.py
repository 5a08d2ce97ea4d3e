"""The cgroups of one pod, at every depth.

pod<uid>/                  the kubelet's
    crio-<id>.scope/       one for each container
        container/         crun adds this level, and a container that runs systemd adds more
"""

import os
from pathlib import Path

from qgars_agent.cgroups.layout import children

# A pod that runs Docker or a cluster can hold thousands. The upper levels carry its limits.
_MOST_GROUPS = 64

_Stamp = tuple[int, int, int]


class Subtree:
    def __init__(self, cgroup: Path) -> None:
        self._cgroup = cgroup
        self._stamps: dict[Path, _Stamp | None] = {}
        self.groups: list[Path] = []
        """Parents first."""

    def refresh(self) -> set[Path]:
        """Returns the groups that are new. Listing is slow, so only a change prompts it."""
        old = self._stamps
        if old and all(_stamp(group) == stamp for group, stamp in old.items()):
            return set()
        self.groups, self._stamps = [self._cgroup], {}
        for group in self.groups:
            self._stamps[group] = _stamp(group)
            if room := _MOST_GROUPS - len(self.groups):
                self.groups += sorted(map(Path, children(group)))[:room]
        return {
            group
            for group, stamp in self._stamps.items()
            if stamp and ((before := old.get(group)) is None or before[0] != stamp[0])
        }


def _stamp(group: Path) -> _Stamp | None:
    """Changes when the group is made anew (inode), or gains or loses a child (links, time)."""
    try:
        status = os.stat(group)  # noqa: PTH116 - Path.stat is slower, and this runs often
    except OSError:
        return None
    return status.st_ino, status.st_nlink, status.st_mtime_ns
