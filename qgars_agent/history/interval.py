"""The history's unit.

An *interval* is up to 10 s in which no pod came or went. It has one row for each pod.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qgars_agent.history.query import PodRecord
from qgars_agent.policy.arrays import Floats, Ints

INTERVAL_SECONDS = 10.0
MILLISECOND = 1e-3

# Times are in milliseconds. This is stored as it is, so a change needs a new `segment.VERSION`.
ROW = np.dtype(
    [
        ("pod", "<u2"),  # Its index in the interval's `pods`.
        ("used", "<u4"),
        ("waited", "<u2"),  # For a CPU.
        ("throttled", "<u2"),  # The wait for its own limit.
        ("busy", "u1"),  # The percentage of its pool's CPUs that were in use.
        ("pinned", "?"),
        ("ahead", "?"),  # Other pods were lowered for it.
        ("lowered", "<u2"),
        ("lowered_from", "<u2"),  # This and the next count from the interval's start.
        ("lowered_until", "<u2"),
        ("weight", "<u2"),  # The lowest that it had; 0 is `cpu.idle`.
        ("kubelet_weight", "<u2"),
        ("reason", "u1"),  # Its index in the interval's `reasons`.
        ("cost", "<u4"),
    ]
)
Rows = NDArray[np.void]


class Interval(NamedTuple):
    start: float
    """Unix time."""
    seconds: float
    applied: bool
    """False if the weights are those that the agent would have written."""
    has_pressure: bool
    reasons: Sequence[str]
    rows: Rows
    pods: Sequence[PodRecord]


class Block:
    """Intervals that share their `pods`, as one table, so that a day needs few calls to numpy."""

    def __init__(self, intervals: Sequence[Interval]) -> None:
        self.intervals = intervals
        self.pods = intervals[0].pods
        self.rows: Rows = np.frombuffer(b"".join(each.rows.tobytes() for each in intervals), ROW)
        sizes = [len(each.rows) for each in intervals]
        self.interval: Ints = np.repeat(np.arange(len(intervals)), sizes)
        """The index of each row's interval."""
        self.start: Floats = np.array([each.start for each in intervals])
        self.seconds: Floats = np.array([each.seconds for each in intervals])
