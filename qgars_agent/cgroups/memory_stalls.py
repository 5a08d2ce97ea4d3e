"""Whether pods stall for memory.

A cgroup's pressure is a mean over the CPUs that it keeps busy. Beside a Job on 48 CPUs, a service
that stalls for 30% of the time shows as 0.6% in `kubepods`. So while `kubepods` shows any stall at
all, the pods that can be protected are asked too.
"""

from collections import deque
from collections.abc import Sequence
from pathlib import Path

from qgars_agent.cgroups.counters import OptionalRate
from qgars_agent.kube.pod import Pod
from qgars_agent.policy.roles import Role

# Part of the time in which some pod stalls for memory.
_PRESSED = 0.01
_HOLD_SECONDS = 30.0
_READ_SECONDS = 1.0
# Pods take turns: on a node of 110, each is read every 4 s.
_PODS_PER_READ = 32


class MemoryStalls:
    def __init__(self) -> None:
        self._kubepods: Path | None = None
        self._pressure: OptionalRate | None = None
        self._pods: deque[tuple[Path, OptionalRate]] = deque()
        """The one that was read longest ago comes first."""
        self._read_due = self._pressed_until = float("-inf")

    def follow(self, kubepods: Path | None, pods: Sequence[tuple[Pod, Path]]) -> None:
        if kubepods and kubepods != self._kubepods:
            self.close()
            self._kubepods, self._pressure = kubepods, _pressure_of(kubepods)
        wanted = {path for pod, path in pods if pod.memory_bytes and pod.role is not Role.BATCH}
        kept = {path: rate for path, rate in self._pods if path in wanted}
        new = [(path, _pressure_of(path)) for path in sorted(wanted - kept.keys())]
        self._pods = deque([*kept.items(), *new])

    def pressed(self, now: float) -> bool:
        if self._pressure and now >= self._read_due:
            self._read_due = now + _READ_SECONDS
            stalled = self._pressure.sample(now)
            if stalled >= _PRESSED or (stalled > 0 and self._worst_pod(now) >= _PRESSED):
                self._pressed_until = now + _HOLD_SECONDS
        return now < self._pressed_until

    def close(self) -> None:
        if self._pressure:
            self._pressure.close()

    def _worst_pod(self, now: float) -> float:
        worst = 0.0
        for _ in range(min(len(self._pods), _PODS_PER_READ)):
            _, pressure = self._pods[0]
            self._pods.rotate(-1)
            worst = max(worst, pressure.sample(now))
            pressure.close()  # It is read too seldom to be worth a descriptor.
        return worst


def _pressure_of(cgroup: Path) -> OptionalRate:
    return OptionalRate(cgroup / "memory.pressure", b"total=")
