"""Checks of the kernel: its scheduler, and the files that it offers in the pods' cgroups."""

import os
import platform
import re
from pathlib import Path

from qgars_agent.agent.doctor.finding import Finding, Verdict
from qgars_agent.cgroups import cgroupfs
from qgars_agent.cgroups.knobs import SEARCH
from qgars_agent.cgroups.limitations import Limitation, missing_files
from qgars_agent.config.model import Settings

_MOUNTS = Path("/proc/self/mountinfo")
_IDLE_WEIGHT_FIXED = (6, 12)
_SCHED_EXT = Path("/sys/kernel/sched_ext")
# The kernel does not show whether a sched_ext scheduler follows weights, so this goes by its name.
_FOLLOWS_WEIGHTS = re.compile(r"(scx_)?(flatcg|cidland)(_|$)")


def write_access(settings: Settings, cgroups: list[Path]) -> Finding:
    if settings.mode == "observe":
        return Finding(Verdict.SKIP, "observe mode writes nothing")
    for cgroup in cgroups:
        try:
            # The kernel and SELinux both decide at the open, so nothing need be written.
            os.close(os.open(cgroup / "cpu.weight", os.O_WRONLY))
        except OSError as error:
            if not cgroupfs.is_gone(error):
                remedy = "Run as UID 0 with cgroup_root mounted read-write; on SELinux, as spc_t."
            elif cgroup.exists():
                remedy = f"Enable the cpu controller in {cgroup.parent}/cgroup.subtree_control."
            else:
                continue
            return Finding(Verdict.FAIL, f"{cgroup}/cpu.weight: {error.strerror}", remedy)
    return Finding(Verdict.OK, "every pod's cpu.weight opens for writing")


def scheduler(settings: Settings, cgroups: list[Path]) -> Finding:
    if _cgroup_mount_options(settings.cgroup_root) is None:
        return Finding(Verdict.SKIP, "no scheduler reads a root of plain files")
    # The file is there only while a scheduler is loaded.
    name = (cgroupfs.read_optional(_SCHED_EXT / "root/ops") or b"").decode(errors="replace").strip()
    if not name:
        return Finding(Verdict.OK, "the kernel's own, which follows cpu.weight")
    if _FOLLOWS_WEIGHTS.match(name):
        return Finding(Verdict.OK, f"sched_ext runs {name}, which can follow cpu.weight")
    return Finding(
        Verdict.WARN,
        f"sched_ext runs {name}, which ignores cpu.weight unless it implements cgroup weights; "
        "most do not, and then neither the kubelet's weights nor the agent's have any effect",
        "Stop that scheduler on this node, or use one that follows cgroup weights.",
    )


def pressure(settings: Settings, cgroups: list[Path]) -> Finding:
    for cgroup in cgroups:
        text = cgroupfs.read_optional(cgroup / "cpu.pressure") or b""
        if b"total=" not in text and cgroup.exists():
            detail = Limitation.NO_PRESSURE.meaning
            if settings.mode == "trial":
                detail += ", and the trial can reach no result"
            return Finding(Verdict.WARN, detail, Limitation.NO_PRESSURE.remedy)
    return Finding(Verdict.OK, "cpu.pressure is readable")


def cpu_idle(settings: Settings, cgroups: list[Path], *, kubelet_reads_weights: bool) -> Finding:
    if not settings.cpu_idle:
        return Finding(Verdict.SKIP, "cpu_idle is off")
    finding = _feature(cgroups, "cpu.idle", Limitation.NO_CPU_IDLE)
    # Only a write could tell for sure, so this goes by the version.
    release = platform.release()
    old = tuple(map(int, re.findall(r"\d+", release)[:2])) < _IDLE_WEIGHT_FIXED
    misread = old and kubelet_reads_weights
    if finding.verdict is Verdict.OK and misread and _cgroup_mount_options(settings.cgroup_root):
        zero = Limitation.IDLE_SHOWS_ZERO
        detail = f"Linux {release}: unless its vendor has fixed it, {zero.meaning}"
        return Finding(Verdict.WARN, detail, zero.remedy)
    return finding


def cpu_burst(settings: Settings, cgroups: list[Path]) -> Finding:
    if not settings.cpu_burst:
        lacking = Limitation.NO_CPU_BURST in missing_files(cgroups)
        note = ", and this kernel has no cpu.max.burst" if lacking else ""
        return Finding(Verdict.SKIP, f"cpu_burst is off{note}")
    return _feature(cgroups, "cpu.max.burst", Limitation.NO_CPU_BURST)


def idle_search(settings: Settings) -> Finding:
    if not settings.idle_search:
        return Finding(Verdict.SKIP, "idle_search is off")
    if obstacle := SEARCH.obstacle(settings.sched_features):
        return Finding(Verdict.WARN, obstacle, Limitation.NO_IDLE_SEARCH.remedy)
    return Finding(Verdict.OK, f"{settings.sched_features} lists SIS_UTIL, and opens for writing")


def _feature(cgroups: list[Path], file: str, limitation: Limitation) -> Finding:
    missing = missing_files(cgroups)
    if Limitation.NO_CPU_CONTROLLER in missing:
        return Finding(Verdict.SKIP, "needs the cpu controller")
    if limitation in missing:
        return Finding(Verdict.WARN, limitation.meaning, limitation.remedy)
    return Finding(Verdict.OK, f"{file} is there")


def memory_protection(settings: Settings, cgroups: list[Path]) -> Finding:
    if settings.memory_budget == 0:
        return Finding(Verdict.SKIP, "memory_budget is 0")
    if not any(cgroupfs.read_optional(path / "memory.low") for path in cgroups):
        remedy = "Boot with cgroup_enable=memory, or set memory_budget to 0."
        return Finding(Verdict.WARN, "pods have no memory.low", remedy)
    options = _cgroup_mount_options(settings.cgroup_root)
    if options is not None and "memory_recursiveprot" not in options:
        return Finding(
            Verdict.WARN,
            "without the memory_recursiveprot mount option, "
            "a pod's memory.low misses its containers",
            "Add that option to the host's cgroup mount, or set memory_budget to 0.",
        )
    # The machine's own root has no such file, so this one is the top of a cgroup namespace.
    if (top := cgroupfs.read_optional(settings.cgroup_root / "memory.low")) is not None:
        return _nested_protection(settings.cgroup_root, top.decode(errors="replace").strip())
    where = "on a root of plain files" if options is None else "with memory_recursiveprot"
    return Finding(Verdict.OK, f"memory.low is there, {where}")


def _nested_protection(root: Path, low: str) -> Finding:
    nested = f"{root} lies inside another cgroup tree, as on kind, and its memory.low is {low}"
    if low != "0":
        return Finding(Verdict.OK, f"{nested}; that and its unseen ancestors' cap the pods'")
    return Finding(
        Verdict.WARN,
        f"{nested}: that voids the pods' protection when the machine runs short of memory, "
        "though not when kubepods reaches its own limit",
        "On the host, set memory.low on the node's container and on its ancestors, "
        "or set memory_budget to 0.",
    )


def _cgroup_mount_options(root: Path) -> list[str] | None:
    """From `36 25 0:30 / /sys/fs/cgroup rw - cgroup2 cgroup2 rw,memory_recursiveprot`."""
    device = root.stat().st_dev
    line = rf"^\d+ \d+ {os.major(device)}:{os.minor(device)} .* - cgroup2 \S+ (\S+)$"
    try:
        mount = re.search(line, _MOUNTS.read_text(errors="replace"), re.MULTILINE)
    except OSError:
        return None
    return mount[1].split(",") if mount else None
