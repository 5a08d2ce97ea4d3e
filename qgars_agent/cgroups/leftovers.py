"""Finding what an earlier process may have left in the cgroups. The reconciler undoes it."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from qgars_agent.cgroups import attributes, layout
from qgars_agent.cgroups.comparison import compare
from qgars_agent.cgroups.desired import Spec
from qgars_agent.cgroups.entry import Entry
from qgars_agent.cgroups.journal import Condition, Journal, JournalError
from qgars_agent.cgroups.knobs import CPU, IDLE, KNOBS


def load_journal(root: Path, journal: Journal) -> Condition:
    """Read the journal, and bring it up to date from the cgroups' own attributes."""
    condition = journal.load()
    if journal.entries and not layout.find_kubepods(root):
        raise JournalError(f"{journal.path} lists changed values, but {root} has no kubepods group")
    journal.remember(
        entry
        for entry in attributes.find_entries(root)
        if (entry.cgroup, entry.file) not in journal.entries
        or attributes.overrules_journal(root, entry)
    )
    return condition


def still_in_force(root: Path, journal: Journal) -> Iterator[Path]:
    """The files that a restore would write. This writes nothing."""
    for entry in journal.entries.values():
        cgroup, knob = root / entry.cgroup, KNOBS[entry.file]
        with suppress(OSError, ValueError):
            if compare(root, cgroup, knob, entry, None, None).differs:
                yield knob.path(cgroup)


def unrecorded_weights(
    root: Path, pods: Iterable[Path], specs: Mapping[Path, Spec]
) -> Iterator[Entry]:
    """The last resort, for a cgroup with neither a journal entry nor an attribute."""
    groups = set()
    for pod in pods:
        if entry := _below_spec(root, pod, specs):
            groups.add(pod.parent)
            yield entry
    # The kubelet rewrites a QoS group every minute, so it is suspected only along with a member.
    yield from filter(None, (_below_spec(root, group, specs) for group in groups))


def _below_spec(root: Path, cgroup: Path, specs: Mapping[Path, Spec]) -> Entry | None:
    expected = specs.get(cgroup, Spec()).weight
    with suppress(OSError, ValueError):
        if expected is not None and IDLE < (weight := CPU.read(cgroup)) < expected:
            return Entry(
                cgroup=str(cgroup.relative_to(root)),
                file=CPU.file,
                inode=cgroup.stat().st_ino,
                original=expected,
                ours=(weight,),
                spec_weight=expected,
            )
    return None
