"""Whether pods stall for memory."""

from collections.abc import Sequence
from pathlib import Path

from qgars_agent.cgroups.counters import OptionalRate
from qgars_agent.kube.pod import Pod

# Part of the time in which some pod stalls for memory.
_PRESSED = 0.01
_HOLD_SECONDS = 30.0


class MemoryStalls:
    def __init__(self) -> None:
        self._kubepods: Path | None = None
        self._pressure: OptionalRate | None = None
        self._pressed_until = float("-inf")

    def follow(self, kubepods: Path | None, pods: Sequence[tuple[Pod, Path]]) -> None:
        if kubepods and kubepods != self._kubepods:
            self.close()
            self._kubepods = kubepods
            self._pressure = OptionalRate(kubepods / "memory.pressure", b"total=")

    def pressed(self, now: float) -> bool:
        if self._pressure and self._pressure.sample(now) >= _PRESSED:
            self._pressed_until = now + _HOLD_SECONDS
        return now < self._pressed_until

    def close(self) -> None:
        if self._pressure:
            self._pressure.close()
