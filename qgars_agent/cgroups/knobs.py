"""The four things that the agent sets. Nothing else on the node is ever written.

cpu.weight       39           with cpu.idle, 0 or 1
memory.low       1048576      bytes, or `max`
cpu.max.burst    25000        microseconds, at most the quota in cpu.max
sched/features   NO_SIS_UTIL  one word of many, for the whole node
"""

import errno
import os
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path

from qgars_agent.cgroups import cgroupfs
from qgars_agent.cgroups.layout import is_pod

IDLE = 0
"""Stands for `cpu.idle` among weights, in the journal as in the policy."""
WEIGHT_AFTER_IDLE = 100
"""What the kernel sets when `cpu.idle` is cleared."""
_UNLIMITED = 2**63 - 1


class Knob(ABC):
    file: str

    @abstractmethod
    def allows(self, original: int, value: int) -> bool:
        """Whether the agent may put `value` in place of the kubelet's."""

    @abstractmethod
    def recheck_seconds(self, cgroup: Path) -> float:
        """The longest time that another writer goes unnoticed."""

    def path(self, cgroup: Path) -> Path:
        return cgroup / self.file

    def is_gone(self, error: OSError) -> bool:
        """Whether our value has gone with its file, so that nothing is left to undo."""
        return cgroupfs.is_gone(error)

    def read(self, cgroup: Path) -> int:
        # Joined as text, which is several times faster than as a Path.
        text = cgroupfs.read(f"{cgroup}/{self.file}")
        return _UNLIMITED if text.startswith(b"max") else int(text)

    def write(self, cgroup: Path, current: int, value: int) -> None:
        cgroupfs.write(cgroup / self.file, value)

    def may_leave(self, current: int, value: int) -> tuple[int, ...]:
        """Every value that `write` can leave behind, even if the process is killed halfway."""
        return tuple(sorted({current, value}))


class CpuWeight(Knob):
    """`cpu.weight` (1…10000), with `cpu.idle` as the value IDLE."""

    file = "cpu.weight"

    def allows(self, original: int, value: int) -> bool:
        return value < original

    def recheck_seconds(self, cgroup: Path) -> float:
        return 2.0

    def read(self, cgroup: Path) -> int:
        # Any other failure must not make an idle cgroup pass for one with a weight.
        with suppress(FileNotFoundError):
            if cgroupfs.read(f"{cgroup}/cpu.idle").startswith(b"1"):
                return IDLE
        return super().read(cgroup)

    def write(self, cgroup: Path, current: int, value: int) -> None:
        idle, weight = cgroup / "cpu.idle", cgroup / self.file
        if current == IDLE:
            # An idle cgroup refuses every weight, and clearing the flag sets one that is too
            # high. Nothing may come between this write and the next.
            cgroupfs.write(idle, 0)
        cgroupfs.write(weight, max(value, 1))
        if value == IDLE:
            cgroupfs.write(idle, 1)

    def may_leave(self, current: int, value: int) -> tuple[int, ...]:
        values = {current, value}
        if IDLE in values:
            # systemd can clear cpu.idle too. The weight that results must still count as ours.
            values.add(WEIGHT_AFTER_IDLE)
            if current != value:
                values.add(1)
        return tuple(sorted(values))


class MemoryLow(Knob):
    file = "memory.low"

    def allows(self, original: int, value: int) -> bool:
        return original < value < _UNLIMITED

    def recheck_seconds(self, cgroup: Path) -> float:
        # systemd clears a QoS group's value each minute, and with it that of every pod inside.
        return 5.0 if is_pod(cgroup) else 0.25


class CpuBurst(Knob):
    file = "cpu.max.burst"

    def allows(self, original: int, value: int) -> bool:
        """A burst that somebody else has set is left to them."""
        return original == 0 < value

    def recheck_seconds(self, cgroup: Path) -> float:
        return 10.0


class IdleSearch(Knob):
    """1 while the kernel's search for an idle CPU is not cut short.

    It belongs to no cgroup. Where the other knobs take a cgroup, this one takes the file's path.
    """

    file = "sched/features"
    _WORDS = ("SIS_UTIL", "NO_SIS_UTIL")

    def allows(self, original: int, value: int) -> bool:
        return original == 0 < value

    def recheck_seconds(self, cgroup: Path) -> float:
        return 10.0

    def path(self, cgroup: Path) -> Path:
        return cgroup

    def is_gone(self, error: OSError) -> bool:
        """The kernel keeps the value though the file is no longer mounted."""
        return False

    def read(self, cgroup: Path) -> int:
        words = cgroupfs.read(cgroup).decode(errors="replace").split()
        for value, word in enumerate(self._WORDS):
            if word in words:
                return value
        raise ValueError("it does not list SIS_UTIL")

    def write(self, cgroup: Path, current: int, value: int) -> None:
        cgroupfs.write(cgroup, self._WORDS[value])

    def obstacle(self, features: Path) -> str | None:
        """Why it cannot be switched, if it cannot. This writes nothing."""
        try:
            os.close(os.open(features, os.O_WRONLY | os.O_NONBLOCK))
            self.read(features)
        except FileNotFoundError:
            return f"{features} is missing: debugfs is not mounted, or the kernel lacks that file"
        except OSError as error:
            # Lockdown refuses at the open, with EPERM, where a file's mode would give EACCES.
            hint = "; the kernel is in lockdown" if error.errno == errno.EPERM else ""
            return f"{features}: {error.strerror}{hint}"
        except ValueError:
            return (
                f"{features} does not list SIS_UTIL: the node has no debugfs to mount there, "
                "or its kernel is older than 6.0"
            )
        return None


CPU: Knob = CpuWeight()
MEMORY: Knob = MemoryLow()
BURST: Knob = CpuBurst()
SEARCH = IdleSearch()
KNOBS = {knob.file: knob for knob in (CPU, MEMORY, BURST, SEARCH)}
