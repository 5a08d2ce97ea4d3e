"""The three things that the agent sets on a cgroup. Nothing else in it is ever written.

cpu.weight      39         with cpu.idle, 0 or 1
memory.low      1048576    bytes, or `max`
cpu.max.burst   25000      microseconds, at most the quota in cpu.max
"""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Literal

from qgars_agent.cgroups import cgroupfs
from qgars_agent.cgroups.layout import is_pod
from qgars_agent.policy.tree.model import IDLE

KnobFile = Literal["cpu.weight", "memory.low", "cpu.max.burst"]
WEIGHT_AFTER_IDLE = 100
"""What the kernel sets when `cpu.idle` is cleared."""
_UNLIMITED = 2**63 - 1


class Knob(ABC):
    file: KnobFile

    @abstractmethod
    def allows(self, original: int, value: int) -> bool:
        """Whether the agent may put `value` in place of the kubelet's."""

    @abstractmethod
    def recheck_seconds(self, cgroup: Path) -> float:
        """The longest time that another writer goes unnoticed."""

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
        if (cgroupfs.read_optional(f"{cgroup}/cpu.idle") or b"").startswith(b"1"):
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


CPU: Knob = CpuWeight()
MEMORY: Knob = MemoryLow()
BURST: Knob = CpuBurst()
KNOBS = {knob.file: knob for knob in (CPU, MEMORY, BURST)}
