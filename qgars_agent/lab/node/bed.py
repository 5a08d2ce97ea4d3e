"""A kubepods tree in child cgroups of our own. No other group is touched."""

import errno
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from qgars_agent.cgroups import cgroupfs
from qgars_agent.policy.tree.model import IDLE

# Keeps the rest of the machine from disturbing a run, without freezing it.
_SHIELD_WEIGHT = 1000
QUOTA_PERIOD = 0.1
"""The kubelet's default, in seconds."""


@dataclass(frozen=True)
class Host:
    """Where we may make groups."""

    unified: Path
    v1_cpu: Path | None = None
    """Set where the cpu controller is on cgroup v1."""

    @property
    def description(self) -> str:
        return "real cgroups (" + ("v1 cpu.shares, v2 pressure)" if self.v1_cpu else "v2)")


def find_host(mount: Path) -> Host | None:
    own = cgroupfs.read_optional(Path("/proc/self/cgroup")) or b""
    group = Path(next((line[4:] for line in own.decode().splitlines() if line[:3] == "0::"), ""))
    candidates = [Host(mount / path) for path in [*reversed(group.parents), group]]
    candidates = [
        host
        for host in candidates
        if b"cpu"
        in (cgroupfs.read_optional(host.unified / "cgroup.subtree_control") or b"").split()
    ]
    if (mount / "cpu/cpu.shares").exists() and (mount / "unified/cgroup.procs").exists():
        candidates.append(Host(mount / "unified", mount / "cpu"))
    for host in candidates:
        if all(os.access(path, os.W_OK) for path in (host.unified, host.v1_cpu) if path):
            return host
    return None


class Bed:
    """`root` is what the agent sees. On a v1 host it is a folder of links to the kernel's
    counters and of plain files, which system.py keeps in step with the kernel's groups."""

    def __init__(self, host: Host, scratch: Path, cpus: list[int]) -> None:
        name = f"qgars-lab-{os.getpid()}"
        self.cpus = cpus
        self.mirror: dict[str, str] = {}
        """The v1 group behind each folder."""
        self.merged_stats: dict[str, list[str]] = {}
        """The v2 and v1 `cpu.stat` behind that of each group with a quota."""
        self._scratch = scratch
        self._unified = host.unified / name
        self._v1 = host.v1_cpu / name if host.v1_cpu else None
        self._made: list[Path] = []
        self.root = scratch / "cgroup" if self._v1 else self._unified

    def add(self, group: str, weight: int, *, parent_of_groups: bool = False) -> None:
        for kernel in self._kernel_groups(group):
            self._made.append(kernel)
            kernel.mkdir()
        folder = self.root / group
        if self._v1:
            folder.mkdir()
            for name in ("cpu.stat", "cpu.pressure", "cgroup.events"):
                (folder / name).symlink_to(self._unified / group / name)
            (folder / "cpu.max").write_text("max 100000\n")
            # memory.low has no effect here, but gives the agent the work of a real node.
            for name in ("cpu.idle", "cpu.max.burst", "memory.low"):
                (folder / name).write_text("0\n")
            (folder / "cpuset.cpus.effective").write_text(",".join(map(str, self.cpus)))
            self.mirror[str(folder)] = str(self._v1 / group)
        elif parent_of_groups:
            has_memory = b"memory" in cgroupfs.read(folder / "cgroup.controllers")
            (folder / "cgroup.subtree_control").write_text("+cpu +memory" if has_memory else "+cpu")
        self.set_weight(group, weight)

    def set_weight(self, group: str, weight: int) -> None:
        name, value = ("cpu.idle", 1) if weight == IDLE else ("cpu.weight", weight)
        (self.root / group / name).write_text(f"{value}\n")

    def set_limit(self, group: str, millis: int) -> None:
        period = round(QUOTA_PERIOD * 1e6)
        quota = millis * period // 1000
        (self.root / group / "cpu.max").write_text(f"{quota} {period}\n")
        if self._v1:
            (self._v1 / group / "cpu.cfs_quota_us").write_text(str(quota))
            # Kept outside the folder, where each update would wake the mirror.
            merged = self._scratch / f"{Path(group).name}.stat"
            merged.write_bytes(b"")
            (self.root / group / "cpu.stat").unlink()
            (self.root / group / "cpu.stat").symlink_to(merged)
            sources = [str(kernel / "cpu.stat") for kernel in self._kernel_groups(group)]
            self.merged_stats[str(merged)] = sources

    def set_full_burst(self, group: str) -> None:
        quota = (self.root / group / "cpu.max").read_text().split()[0]
        (self.root / group / "cpu.max.burst").write_text(f"{quota}\n")

    def weight(self, group: str) -> int | None:
        """None while a plain file is being rewritten."""
        folder = self.root / group
        idle = (cgroupfs.read_optional(folder / "cpu.idle") or b"").strip() == b"1"
        text = cgroupfs.read(folder / "cpu.weight").strip()
        return IDLE if idle else int(text) if text else None

    def cpu_seconds(self, group: str) -> float:
        return cgroupfs.field(cgroupfs.read(self.cpu_stat(group)), b"usage_usec ") / 1e6

    def cpu_stat(self, group: str) -> Path:
        return self._unified / group / "cpu.stat"

    def join(self, group: str, pid: int) -> None:
        for kernel in self._kernel_groups(group):
            (kernel / "cgroup.procs").write_text(str(pid))
        for thread in Path(f"/proc/{pid}/task").iterdir():
            with suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread.name), self.cpus)

    @contextmanager
    def temporary_groups(self) -> Iterator[None]:
        """Removes the groups that were added meanwhile."""
        kept, mirror, stats = len(self._made), dict(self.mirror), dict(self.merged_stats)
        try:
            yield
        finally:
            while len(self._made) > kept:
                _remove_group(self._made[-1])
                self._made.pop()
            for folder in self.mirror.keys() - mirror.keys():
                shutil.rmtree(folder, ignore_errors=True)
            self.mirror, self.merged_stats = mirror, stats

    def _kernel_groups(self, group: str) -> list[Path]:
        return [top / group for top in (self._unified, self._v1) if top]


@contextmanager
def make_bed(host: Host, scratch: Path, cpus: list[int]) -> Iterator[Bed]:
    bed = Bed(host, scratch, cpus)
    with bed.temporary_groups():
        bed.add("", _SHIELD_WEIGHT, parent_of_groups=True)
        yield bed


def _remove_group(group: Path) -> None:
    """A group stays busy for a moment after its last process ends."""
    deadline = time.monotonic() + 10
    while True:
        try:
            return group.rmdir()
        except OSError as error:
            if error.errno == errno.ENOENT:
                return None
            if error.errno != errno.EBUSY or time.monotonic() > deadline:
                raise
        time.sleep(0.005)
