"""Episodes: noticed as they begin, and put together again from the history.

An *episode* is a time in which one pod was lowered. A pod is often raised for a moment, to keep its
request, so an episode ends only after 30 s at the kubelet's weight.
"""

from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from qgars_agent.history.answer import MOST_LISTED, Episode, Totals
from qgars_agent.history.epoch import MOST_FAVOURED, Epoch, need
from qgars_agent.history.interval import MILLISECOND, Block, Rows
from qgars_agent.policy.arrays import Ints

EPISODE_GAP = 30.0


class EpisodeWatch:
    def __init__(self) -> None:
        self._uids: tuple[str, ...] = ()
        self._lowered_at = np.zeros((2, 0))
        """For each pod, when it last would have been lowered, and when it last was."""

    def beginning(self, epoch: Epoch, now: float) -> list[int]:
        """The indices of the pods whose episode begins in this epoch."""
        if epoch.table.uid != self._uids:
            index_of = {uid: index for index, uid in enumerate(self._uids)}
            self._uids = epoch.table.uid
            never = np.full((2, 1), -np.inf)
            previous = np.array([index_of.get(uid, -1) for uid in self._uids], dtype=np.intp)
            self._lowered_at = np.hstack([self._lowered_at, never])[:, previous]
        lowered_at = self._lowered_at[int(epoch.applied)]
        begins = epoch.lowered & (lowered_at < now - EPISODE_GAP)
        lowered_at[epoch.lowered] = now
        return np.flatnonzero(begins).tolist()


@dataclass
class _Draft:
    episode: Episode
    used: float = 0.0
    needs: Counter[str] = field(default_factory=Counter)

    def finished(self) -> Episode:
        self.episode.cores = self.used / self.episode.lowered_seconds
        self.episode.lowered_for = [name for name, _ in self.needs.most_common(MOST_FAVOURED)]
        return self.episode


class EpisodeSearch:
    def __init__(self, totals: Totals) -> None:
        self._totals = totals
        self._open: dict[tuple[str, bool], _Draft] = {}
        self._ended: list[Episode] = []

    def add(self, block: Block, own: Ints) -> None:
        """`own` are the indices of the rows that are asked about, by pod and then by time."""
        for key, draft in list(self._open.items()):
            if draft.episode.end < block.start[0] - EPISODE_GAP:
                self._end(key)
        own = own[block.rows["lowered"][own] > 0]
        if not own.size:
            return
        rows, interval = block.rows[own], block.interval[own]
        start = block.start[interval] + MILLISECOND * rows["lowered_from"]
        end = block.start[interval] + MILLISECOND * rows["lowered_until"]
        applied = np.array([each.applied for each in block.intervals])[interval]
        breaks = (rows["pod"][1:] != rows["pod"][:-1]) | (applied[1:] != applied[:-1])
        breaks |= start[1:] - end[:-1] > EPISODE_GAP
        runs = pairwise([0, *(np.flatnonzero(breaks) + 1).tolist(), len(rows)])
        needs = _Needs(block)
        for first, past in sorted(runs, key=lambda run: float(start[run[0]])):
            row, is_applied = rows[first], bool(applied[first])
            pod, weights = block.pods[row["pod"]], (int(row["kubelet_weight"]), int(row["weight"]))
            times = float(start[first]), float(end[past - 1])
            draft = self._draft(pod.uid, Episode(pod.name, is_applied, *times, *weights))
            self._extend(draft, block, rows[first:past], interval[first:past])
            draft.needs.update(needs.among(interval[first:past]))

    def latest(self) -> list[Episode]:
        for key in list(self._open):
            self._end(key)
        return sorted(self._ended, key=lambda each: each.end)[-MOST_LISTED:]

    def _draft(self, uid: str, run: Episode) -> _Draft:
        """The episode that this run of intervals goes on with, or a new one."""
        key = uid, run.applied
        if key in self._open and run.start - self._open[key].episode.end > EPISODE_GAP:
            self._end(key)
        if key not in self._open:
            self._open[key] = _Draft(run)
            self._totals.episodes += run.applied
            self._totals.would_be_episodes += not run.applied
        self._open[key].episode.end = run.end
        return self._open[key]

    def _extend(self, draft: _Draft, block: Block, rows: Rows, interval: Ints) -> None:
        episode, totals = draft.episode, self._totals
        lowered = MILLISECOND * rows["lowered"]
        seconds, cost = float(lowered.sum()), MILLISECOND * int(rows["cost"].sum())
        draft.used += MILLISECOND * float(rows["used"] @ (lowered / block.seconds[interval]))
        episode.lowered_seconds += seconds
        episode.lowest_weight = min(episode.lowest_weight, int(rows["weight"].min()))
        for index, code in zip(interval.tolist(), rows["reason"].tolist(), strict=True):
            if (reason := block.intervals[index].reasons[code]) not in episode.reasons:
                episode.reasons.append(reason)
        if episode.applied:
            totals.lowered += seconds
            totals.cost += cost
            if block.intervals[interval[0]].has_pressure:
                episode.cost_seconds = (episode.cost_seconds or 0) + cost
        else:
            totals.would_be_lowered += seconds

    def _end(self, key: tuple[str, bool]) -> None:
        self._ended.append(self._open.pop(key).finished())
        if len(self._ended) > 2 * MOST_LISTED:
            self._ended = sorted(self._ended, key=lambda each: each.end)[-MOST_LISTED:]


class _Needs:
    """The pods that were ahead in a block's intervals, and their `need`."""

    def __init__(self, block: Block) -> None:
        # A pod that changed sides within an interval would otherwise be lowered for itself.
        ahead = np.flatnonzero((block.rows["ahead"] > 0) & (block.rows["lowered"] == 0))
        rows, self._pods = block.rows[ahead], block.pods
        self._need = np.zeros((len(block.intervals), len(block.pods)))
        self._need[block.interval[ahead], rows["pod"]] = need(rows["waited"], rows["used"])

    def among(self, intervals: Ints) -> dict[str, int]:
        total = self._need[intervals].sum(axis=0)
        return {
            f"{self._pods[index].namespace}/{self._pods[index].name}": int(np.ceil(total[index]))
            for index in np.argsort(-total)[:MOST_FAVOURED].tolist()
            if total[index] > 0
        }
