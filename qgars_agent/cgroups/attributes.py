"""A copy of each journal entry, as an extended attribute of its cgroup.

    user.qgars.undo.cpu.weight   {"original":10,"ours":[3],"spec_weight":10}
    user.qgars.cpu.weight        10        the first release's form, which is only read

The kernel keeps it in memory, so it can be saved before each write without waiting for a disk. It
outlives a lost journal, and goes with the cgroup, so it is never stale after a reboot. The idle
search has no cgroup, so its entry goes on the root, and also names the file.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from qgars_agent.cgroups import layout
from qgars_agent.cgroups.entry import Entry, cgroup_name, checked_entry, decode, encode
from qgars_agent.cgroups.knobs import BURST, CPU, KNOBS, MEMORY, SEARCH, WEIGHT_AFTER_IDLE, Knob

_PREFIX, _OLD_PREFIX = "user.qgars.undo.", "user.qgars."


def save(root: Path, cgroup: Path, entry: Entry) -> bool:
    """False if the cgroup refuses attributes, which leaves the journal as the only record."""
    knob = KNOBS[entry.file]
    fields = {"original": entry.original, "ours": entry.ours, "spec_weight": entry.spec_weight}
    text = encode(entry._asdict() if knob is SEARCH else fields)
    try:
        os.setxattr(_holder(root, cgroup, knob), _PREFIX + knob.file, text)
    except OSError as error:
        # An older attribute would pass for the newer record.
        remove(root, cgroup, knob)
        return knob.is_gone(error)
    return True


def remove(root: Path, cgroup: Path, knob: Knob) -> None:
    for prefix in (_OLD_PREFIX, _PREFIX):
        with suppress(OSError):
            os.removexattr(_holder(root, cgroup, knob), prefix + knob.file)


def find_entries(root: Path) -> Iterator[Entry]:
    pods = [
        pod.path
        for kubepods in layout.find_kubepods(root)
        for pod in layout.pod_cgroups(kubepods).values()
    ]
    groups = {parent for pod in pods for parent in pod.parents if root in parent.parents}
    places = [(cgroup, knob) for cgroup in (*pods, *groups) for knob in (CPU, MEMORY, BURST)]
    # Below a pod the agent sets nothing but a burst.
    places += [(cgroup, BURST) for pod in pods for cgroup in _descendants(pod)]
    for cgroup, knob in places:
        with suppress(OSError, ValueError):
            fields, name = _read(cgroup, knob), cgroup_name(root, cgroup, knob)
            place = {"cgroup": name, "file": knob.file, "inode": cgroup.stat().st_ino}
            yield checked_entry(fields | place)
    with suppress(OSError, ValueError):
        yield checked_entry(decode(os.getxattr(root, _PREFIX + SEARCH.file)))


def overrules_journal(root: Path, entry: Entry) -> bool:
    """Whether an entry from `find_entries` is at least as new as the journal's.

    The old form says too little to count. Nor does an attribute that fails to explain the file's
    value, as after a rollback to a release that did not keep it up.
    """
    cgroup, knob = root / entry.cgroup, KNOBS[entry.file]
    with suppress(OSError, ValueError):
        has_new_form = _PREFIX + entry.file in os.listxattr(_holder(root, cgroup, knob))
        return has_new_form and knob.read(cgroup) in entry.ours
    return False


def _holder(root: Path, cgroup: Path, knob: Knob) -> Path:
    return root if knob is SEARCH else cgroup


def _read(cgroup: Path, knob: Knob) -> dict[str, object]:
    with suppress(OSError):
        return decode(os.getxattr(cgroup, _PREFIX + knob.file))
    # The old form does not say what we wrote, so any value that we could have written counts.
    original, value = int(os.getxattr(cgroup, _OLD_PREFIX + knob.file)), knob.read(cgroup)
    ours = knob.allows(original, value) or (knob is CPU and value == WEIGHT_AFTER_IDLE)
    return {"original": original, "ours": [value if ours else original]}


def _descendants(cgroup: Path) -> Iterator[Path]:
    for folder, names, _ in os.walk(cgroup):
        yield from (Path(folder, name) for name in names)
