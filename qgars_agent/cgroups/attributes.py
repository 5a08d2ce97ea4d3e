"""A copy of each journal entry, as an extended attribute of its cgroup.

    user.qgars.undo.cpu.weight   {"original":10,"ours":[3],"spec_weight":10}
    user.qgars.cpu.weight        10        the first release's form, which is only read

The kernel keeps it in memory, so it can be saved before each write without waiting for a disk. It
outlives a lost journal, and goes with the cgroup, so it is never stale after a reboot.
"""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from qgars_agent.cgroups import cgroupfs, layout
from qgars_agent.cgroups.journal import Entry
from qgars_agent.cgroups.knobs import BURST, CPU, KNOBS, WEIGHT_AFTER_IDLE, Knob

_PREFIX, _OLD_PREFIX = "user.qgars.undo.", "user.qgars."


def save(cgroup: Path, entry: Entry) -> bool:
    """False if the cgroup refuses attributes, which leaves the journal as the only record."""
    text = entry.model_dump_json(include={"original", "ours", "spec_weight"})
    try:
        os.setxattr(cgroup, _PREFIX + entry.file, text.encode())
    except OSError as error:
        # An older attribute would pass for the newer record.
        remove(cgroup, KNOBS[entry.file])
        return cgroupfs.is_gone(error)
    return True


def remove(cgroup: Path, knob: Knob) -> None:
    for prefix in (_OLD_PREFIX, _PREFIX):
        with suppress(OSError):
            os.removexattr(cgroup, prefix + knob.file)


def find_entries(root: Path) -> Iterator[Entry]:
    pods = [
        pod.path
        for kubepods in layout.find_kubepods(root)
        for pod in layout.pod_cgroups(kubepods).values()
    ]
    groups = {parent for pod in pods for parent in pod.parents if root in parent.parents}
    places = [(cgroup, knob) for cgroup in (*pods, *groups) for knob in KNOBS.values()]
    # Below a pod the agent sets nothing but a burst.
    places += [(cgroup, BURST) for pod in pods for cgroup in _descendants(pod)]
    for cgroup, knob in places:
        with suppress(OSError, ValueError, TypeError):
            place = {
                "cgroup": str(cgroup.relative_to(root)),
                "file": knob.file,
                "inode": cgroup.stat().st_ino,
            }
            yield Entry.model_validate_json(json.dumps(_read(cgroup, knob) | place))


def overrules_journal(root: Path, entry: Entry) -> bool:
    """Whether an entry from `find_entries` is at least as new as the journal's.

    The old form says too little to count. Nor does an attribute that fails to explain the file's
    value, as after a rollback to a release that did not keep it up.
    """
    cgroup = root / entry.cgroup
    with suppress(OSError, ValueError):
        has_new_form = _PREFIX + entry.file in os.listxattr(cgroup)
        return has_new_form and KNOBS[entry.file].read(cgroup) in entry.ours
    return False


def _read(cgroup: Path, knob: Knob) -> dict[str, object]:
    with suppress(OSError):
        return dict(json.loads(os.getxattr(cgroup, _PREFIX + knob.file)))
    # The old form does not say what we wrote, so any value that we could have written counts.
    original, value = int(os.getxattr(cgroup, _OLD_PREFIX + knob.file)), knob.read(cgroup)
    ours = knob.allows(original, value) or (knob is CPU and value == WEIGHT_AFTER_IDLE)
    return {"original": original, "ours": [value if ours else original]}


def _descendants(cgroup: Path) -> Iterator[Path]:
    for folder, names, _ in os.walk(cgroup):
        yield from (Path(folder, name) for name in names)
