"""Finding pods in the cgroup tree.

    cgroupfs   kubepods/burstable/pod<uid>
    systemd    kubepods.slice/kubepods-burstable.slice/kubepods-burstable-pod<uid>.slice
    kind       kubelet.slice/kubelet-kubepods.slice/…-burstable.slice/…-burstable-pod<uid>.slice

Guaranteed pods sit directly under kubepods, and systemd spells a UID with underscores.
"""

import os
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from qgars_agent.cgroups import cgroupfs
from qgars_agent.kube.qos import Qos

_KUBEPODS = re.compile(r"kubepods|(.+-)?kubepods\.slice")
_QOS_GROUP = re.compile(r"(?:.+-)?(burstable|besteffort)(?:\.slice)?")
_POD = re.compile(r".+-pod([^-]+)\.slice|pod(.+)")
_MAX_NESTING = 5


class LayoutError(Exception):
    pass


class PodCgroup(NamedTuple):
    path: Path
    inode: int
    qos: Qos


def require_cgroup_v2(root: Path) -> None:
    if not root.is_dir():
        raise LayoutError(f"the cgroup root {root} is not a directory")
    controllers = cgroupfs.read_optional(root / "cgroup.controllers")
    if controllers is None:
        if any((root / folder / "cpu.shares").exists() for folder in ("", "cpu", "cpu,cpuacct")):
            raise LayoutError(f"{root} is cgroup v1, and Q-GARS needs cgroup v2")
    elif b"cpu" not in controllers.split():
        raise LayoutError(
            f"{root} has no cpu controller: it is disabled or bound to cgroup v1, "
            "and Q-GARS needs it on cgroup v2"
        )


def find_kubepods(root: Path) -> list[Path]:
    """Every kubepods group, except those that run inside another's pods."""
    found: list[Path] = []
    level = [root]
    for _ in range(_MAX_NESTING + 1):
        found += [path for path in level if _KUBEPODS.fullmatch(path.name)]
        level = [Path(entry) for path in level if path not in found for entry in children(path)]
    return found


def pod_cgroups(kubepods: Path) -> dict[str, PodCgroup]:
    """By pod UID. Of two cgroups for one pod, the one that has processes."""
    groups = [(Qos.GUARANTEED, kubepods)]
    for entry in children(kubepods):
        if match := _QOS_GROUP.fullmatch(entry.name):
            groups.append((Qos(match[1]), Path(entry)))
    found: dict[str, PodCgroup] = {}
    for qos, group in groups:
        for entry in children(group):
            if match := _POD.fullmatch(entry.name):
                uid = match[2] or match[1].replace("_", "-")
                if uid not in found or cgroupfs.is_populated(Path(entry)):
                    found[uid] = PodCgroup(Path(entry), entry.inode(), qos)
    return found


def is_pod(cgroup: Path) -> bool:
    return _POD.fullmatch(cgroup.name) is not None


def locate(root: Path, uids: Collection[str]) -> Path:
    """The kubepods group in which most of these pods have processes.

    Folders alone prove little: runtimes leak empty copies of the tree, and a change of cgroup
    driver leaves the old one behind.
    """
    candidates = find_kubepods(root)
    if not candidates:
        raise LayoutError(f"no kubepods group under {root}")

    def evidence(kubepods: Path) -> tuple[int, int, int]:
        ours = [cgroup.path for uid, cgroup in pod_cgroups(kubepods).items() if uid in uids]
        running = [path for path in ours if cgroupfs.is_populated(path)]
        return len(running), sum(has_file(path, "cpu.weight") for path in running), len(ours)

    return max(candidates, key=evidence) if len(candidates) > 1 else candidates[0]


def find_stray(root: Path, uid: str) -> Path | None:
    """Any cgroup with processes that is named after this pod, in the kubelet's tree or not."""
    level = [root]
    for _ in range(_MAX_NESTING + 1):
        level = [Path(entry) for path in level for entry in children(path)]
        for path in level:
            if uid in path.name.replace("_", "-") and cgroupfs.is_populated(path):
                return path
    return None


def has_file(cgroup: Path, name: str) -> bool:
    return os.access(cgroup / name, os.F_OK)


def children(cgroup: Path) -> Iterator[os.DirEntry[str]]:
    try:
        with os.scandir(cgroup) as entries:
            yield from (entry for entry in entries if entry.is_dir(follow_symlinks=False))
    except OSError:
        return
