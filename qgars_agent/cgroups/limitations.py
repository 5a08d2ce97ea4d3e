"""What about a node keeps the agent from acting, or makes it act with less."""

from collections.abc import Iterable, Sequence
from enum import StrEnum
from pathlib import Path

from qgars_agent.cgroups.counters import PodCounters
from qgars_agent.cgroups.layout import has_file
from qgars_agent.config.model import Settings
from qgars_agent.kube.pod import Pod

_UPDATE_SECONDS = 2.0
# The pod list still calls a pod Ready for a while after its processes have ended.
_GRACE_SECONDS = 15.0


class Limitation(StrEnum):
    PODS_NOT_FOUND = "pods_not_found"
    EMPTY_CGROUPS = "empty_cgroups"
    NO_CPU_CONTROLLER = "no_cpu_controller"
    NO_PRESSURE = "no_pressure"
    NO_CPU_IDLE = "no_cpu_idle"
    IDLE_SHOWS_ZERO = "idle_shows_zero"
    """Only a write can show this, so `WeightWishes` finds it and `LimitationWatch` does not."""
    NO_CPU_BURST = "no_cpu_burst"
    NO_IDLE_SEARCH = "no_idle_search"
    """`SearchWishes` finds this one, since it is not about the pods' cgroups."""

    @property
    def blocks(self) -> bool:
        """The agent can do nothing for the pods concerned."""
        return self in (self.PODS_NOT_FOUND, self.EMPTY_CGROUPS, self.NO_CPU_CONTROLLER)

    @property
    def meaning(self) -> str:
        return _WORDS[self][0]

    @property
    def remedy(self) -> str:
        return _WORDS[self][1]


_WORDS = {
    Limitation.PODS_NOT_FOUND: (
        "ready pods have no cgroup under cgroup_root",
        "Check that kubelet_url and node_name mean this node. "
        "Mount the host's /sys/fs/cgroup, not the container's own, at cgroup_root.",
    ),
    Limitation.EMPTY_CGROUPS: (
        "ready pods run outside their cgroups, where no pod weight reaches them",
        "Give the container runtime the kubelet's cgroup driver (containerd: SystemdCgroup; "
        "CRI-O: cgroup_manager; Kata: sandbox_cgroup_only).",
    ),
    Limitation.NO_CPU_CONTROLLER: (
        "pods have no cpu.weight",
        "Enable the cpu controller in cgroup.subtree_control, from the root down to the pods.",
    ),
    Limitation.NO_PRESSURE: (
        "no readable cpu.pressure, so the agent works from usage alone",
        "Boot a kernel that has CONFIG_PSI with psi=1, and leave cgroup.pressure at 1.",
    ),
    Limitation.NO_CPU_IDLE: (
        "this kernel has no cpu.idle, so batch pods go no lower than weight 1",
        "Use Linux 6.12 or later, or set cpu_idle to false.",
    ),
    Limitation.IDLE_SHOWS_ZERO: (
        "this kernel shows an idle pod's weight as 0, and the kubelet is one that misreads it "
        "or its version is unknown, so batch pods go no lower than weight 1",
        "Use Linux 6.12 or later, or set cpu_idle to false. "
        "With a kubelet before 1.36, let the agent watch its Node (api_url and node_name).",
    ),
    Limitation.NO_CPU_BURST: (
        "this kernel has no cpu.max.burst, so cpu_burst does nothing",
        "Use Linux 5.14 or later with CONFIG_CFS_BANDWIDTH, or set cpu_burst to false.",
    ),
    Limitation.NO_IDLE_SEARCH: (
        "the scheduler's features cannot be switched, so idle_search does nothing",
        "Use Linux 6.0 or later, out of lockdown, with debugfs mounted at /sys/kernel/debug, "
        "and replace the agent's pod. Or set idle_search to false.",
    ),
}


def missing_files(cgroups: Iterable[Path]) -> set[Limitation]:
    """The files depend on the kernel alone, so one pod with the cpu controller is enough."""
    present = False
    for cgroup in cgroups:
        files = {Limitation.NO_CPU_IDLE: "cpu.idle", Limitation.NO_CPU_BURST: "cpu.max.burst"}
        missing = {limitation for limitation, name in files.items() if not has_file(cgroup, name)}
        # Asked last, so that a cgroup which is being removed does not pass for an old kernel.
        if has_file(cgroup, "cpu.weight"):
            return missing
        present = present or has_file(cgroup, "cpu.stat")
    return {Limitation.NO_CPU_CONTROLLER} if present else set()


def relevant(limitations: frozenset[Limitation], settings: Settings) -> frozenset[Limitation]:
    """Leaves out the limitations of features that the settings turn off."""
    wanted = {
        Limitation.NO_CPU_IDLE: settings.cpu_idle,
        Limitation.IDLE_SHOWS_ZERO: settings.cpu_idle,
        Limitation.NO_CPU_BURST: settings.cpu_burst,
    }
    return frozenset(limitation for limitation in limitations if wanted.get(limitation, True))


class LimitationWatch:
    def __init__(self) -> None:
        self.current: frozenset[Limitation] = frozenset()
        self.due = float("-inf")
        self._lost_since: dict[str, float] = {}

    def update(
        self, found: Sequence[tuple[Pod, Path, PodCounters]], absent: Sequence[Pod], now: float
    ) -> None:
        self.due = now + _UPDATE_SECONDS
        running = {path: counters for _, path, counters in found if counters.populated}
        lost = {pod.uid: Limitation.PODS_NOT_FOUND for pod in absent if pod.ready}
        for pod, _, counters in found:
            if pod.ready and not counters.populated:
                lost[pod.uid] = Limitation.EMPTY_CGROUPS
        self._lost_since = {uid: self._lost_since.get(uid, now) for uid in lost}
        grace = _GRACE_SECONDS if running else 0.0
        current = {lost[uid] for uid, since in self._lost_since.items() if now - since >= grace}
        if not all(counters.pressure.available for counters in running.values()):
            current.add(Limitation.NO_PRESSURE)
        self.current = frozenset(current | missing_files(running))
