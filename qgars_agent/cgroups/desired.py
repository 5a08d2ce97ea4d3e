"""What a cgroup's file should hold. Nothing else decides that, and nothing here does I/O."""

from typing import NamedTuple

from qgars_agent.cgroups.entry import Entry
from qgars_agent.cgroups.knobs import CPU, Knob

FINISHED_WEIGHT = 1
"""The weight that the kubelet gives a pod that has finished."""


class Spec(NamedTuple):
    """What the pod list says of a cgroup."""

    weight: int | None = None
    """What the kubelet derives from the requests. None for a cgroup that is not listed."""
    finished: bool = False
    group: bool = False
    """A QoS group, whose weight comes from the sum of its members' requests."""


class Desired(NamedTuple):
    value: int
    original: int
    """What the file would hold without us."""
    spec_weight: int | None
    """The weight that the pod specs implied when `original` was settled."""


def desired(
    knob: Knob,
    current: int,
    *,
    entry: Entry | None,
    spec: Spec | None,
    wish: int | None,
    empty: bool = False,
) -> Desired:
    """`spec` is None until there is a pod list, and `empty` means a cgroup with no process."""
    weight = spec.weight if spec and knob is CPU else None
    if entry is None or current not in entry.ours:
        # We did not write this value, so it becomes the one to go back to.
        entry, original = None, current
    elif spec and weight is not None and _spec_overrules(entry, spec):
        original = weight
    else:
        original, weight = entry.original, entry.spec_weight if weight is None else weight

    if wish is not None and knob.allows(original, wish):
        return Desired(wish, original, weight)
    if knob is CPU and spec is None and empty and current == FINISHED_WEIGHT:
        # The kubelet sets this weight on a pod that has finished, and we may have set it on one
        # that is between two containers. Only the pod list tells which, so wait for it.
        return Desired(current, original, weight)
    return Desired(original, original, weight)


def _spec_overrules(entry: Entry, spec: Spec) -> bool:
    """Whether to go back to the spec's weight and not to the one that we found.

    The kubelet writes a new weight when a pod is resized or ends. We miss that write if `cpu.idle`
    made it fail, or if it wrote the very value that we had written.
    """
    if spec.group and entry.original != entry.spec_weight:
        # The group's weight did not match its listed pods before, so it cannot be derived now.
        return False
    return spec.finished or spec.weight != entry.spec_weight
