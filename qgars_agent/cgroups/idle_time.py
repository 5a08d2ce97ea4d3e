"""Each CPU's idle time, from `/proc/stat`.

Recent kernels leave steal out of the root's `cpu.stat`, so only this file shows that a node whose
use adds up to 12 of 16 CPUs has nothing idle.
"""

import os
from pathlib import Path

_TICKS_A_SECOND = os.sysconf("SC_CLK_TCK")


def idle_seconds(proc_root: Path) -> dict[int, float]:
    """By CPU, since boot. Empty if the file cannot be read. A CPU that waits for a disk is idle."""
    try:
        rows = [
            line.split()
            for line in (proc_root / "stat").read_bytes().split(b"\nintr")[0].splitlines()
        ]
        return {
            int(name[3:]): (int(idle) + int(disk)) / _TICKS_A_SECOND
            for name, _, _, _, idle, disk, *_ in rows[1:]
        }
    except (OSError, ValueError):
        return {}
