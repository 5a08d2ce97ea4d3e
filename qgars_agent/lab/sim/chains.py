"""What a task's place in its workflow says about its urgency. Every time here is a prediction."""

from dataclasses import dataclass

import numpy as np

from qgars_agent.policy.arrays import Floats, Ints

# A task keeps its rivals waiting for all of its own time, but the rest of its workflow is spread
# over other nodes. So its own time counts this many times in the work that is left.
OWN_TIME = 4.0


def longest_tails(time: Floats, edges: Ints) -> Floats:
    """For each task, the longest path from its end to its workflow's end.

    `edges` has rows of (earlier task, later task). The work is linear in their number.
    """
    earlier, later = edges[np.argsort(edges[:, 1], kind="stable")].T
    incoming = np.bincount(later, minlength=len(time))
    last_edge = np.cumsum(incoming)
    open_successors = np.bincount(earlier, minlength=len(time))
    tails = np.zeros(len(time))
    settled = np.flatnonzero(open_successors == 0)
    while len(settled):
        count = incoming[settled]
        edge = np.repeat(last_edge[settled] - np.cumsum(count), count) + np.arange(count.sum())
        before, after = earlier[edge], later[edge]
        np.maximum.at(tails, before, time[after] + tails[after])
        np.subtract.at(open_successors, before, 1)
        settled = np.unique(before[open_successors[before] == 0])
    return tails


@dataclass(frozen=True)
class Places:
    """Where ready tasks stand in their workflows. All arrays have one shape."""

    workflow: Ints
    remaining: Floats
    """The task's own time."""
    tail: Floats
    """The longest path after it."""
    critical_path: Floats
    """The longest path that its workflow has left."""
    work_left: Floats
    """The time of all its workflow's unfinished tasks."""

    def take(self, index: Ints) -> "Places":
        return Places(*(values[index] for values in vars(self).values()))


def locate(workflow: Ints, remaining: Floats, tail: Floats, blocked_work: Floats) -> Places:
    """Takes every ready task and, by workflow, the time of the tasks that are not yet ready."""
    critical_path = np.zeros(len(blocked_work))
    np.maximum.at(critical_path, workflow, remaining + tail)
    work_left = np.bincount(workflow, remaining)[workflow] + blocked_work[workflow]
    return Places(workflow, remaining, tail, critical_path[workflow], work_left)


def chain_backlog(weight: Floats, places: Places) -> Floats:
    """q = ω / the workflow's work left × the task's path / the critical path.

    The first factor is Smith's ratio for the whole workflow. The second is 1 on the critical path
    and less for a task with slack. Workflows of one task are ranked by Smith's rule.
    """
    work = places.work_left + (OWN_TIME - 1) * places.remaining
    return weight / work * (places.remaining + places.tail) / places.critical_path


def branch_interference(weight: Floats, places: Places) -> Floats:
    """Q[v, u]: what v pays on top of its backlog for ranking behind u, a parallel branch.

    Both belong to one workflow, which ends with its longest path, and the wait adds u's time to
    v's. So the one with the longer tail should go first even if its whole path is shorter
    (Jackson's rule), which a sort by q cannot see. Tasks of different workflows have Q = 0.
    """
    per_time = weight / places.work_left / places.critical_path
    path = (places.remaining + places.tail)[..., :, None] + places.remaining[..., None, :]
    extra = per_time[..., :, None] * path - chain_backlog(weight, places)[..., :, None]
    parallel = places.workflow[..., :, None] == places.workflow[..., None, :]
    parallel &= ~np.eye(weight.shape[-1], dtype=bool)
    return np.where(parallel, np.maximum(extra, 0), 0.0)
