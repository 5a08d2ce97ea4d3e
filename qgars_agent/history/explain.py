"""Answering a query in one pass over the history, with memory that does not grow with it."""

import numpy as np

from qgars_agent.history.answer import MOST_LISTED, VERSION, Answer, Sighting, Totals
from qgars_agent.history.episodes import EpisodeSearch
from qgars_agent.history.interval import MILLISECOND, Block
from qgars_agent.history.neighbours import NeighbourSearch
from qgars_agent.history.query import Query
from qgars_agent.history.store import HistoryStore
from qgars_agent.policy.arrays import Ints

# Far more than a node runs at once, so a pod that is forgotten has gone.
_MOST_REMEMBERED = 1000


def explain(store: HistoryStore, query: Query) -> Answer:
    totals = Totals()
    pods, episodes, neighbours = _PodSearch(totals), EpisodeSearch(totals), NeighbourSearch()
    for block in store.blocks(query):
        matches = np.array([query.matches(pod) for pod in block.pods], dtype=bool)
        own = np.flatnonzero(matches[block.rows["pod"]])
        if own.size:
            # Each pod's rows follow one another, in the order of time.
            own = own[np.argsort(block.rows["pod"][own], kind="stable")]
            for search in (pods, episodes, neighbours):
                search.add(block, own)
    return Answer(
        version=VERSION,
        recorded_since=store.oldest(),
        problem=store.problem,
        totals=totals,
        pods=pods.latest(MOST_LISTED),
        episodes=episodes.latest(),
        worst_wait=neighbours.worst_wait(),
    )


class _PodSearch:
    def __init__(self, totals: Totals) -> None:
        self._totals = totals
        self._pods: dict[str, Sighting] = {}

    def add(self, block: Block, own: Ints) -> None:
        totals, rows, interval = self._totals, block.rows[own], block.interval[own]
        start, seconds = block.start[interval], block.seconds[interval]
        has_pressure = np.array([each.has_pressure for each in block.intervals])[interval]
        totals.watched += float(seconds.sum())
        totals.used += MILLISECOND * int(rows["used"].sum())
        totals.waited += MILLISECOND * int(rows["waited"].sum())
        totals.throttled += MILLISECOND * int(rows["throttled"].sum())
        totals.pinned += float(seconds @ rows["pinned"])
        totals.without_pressure += float(seconds @ ~has_pressure)

        firsts = np.flatnonzero(np.diff(rows["pod"].astype(int), prepend=-1))
        for first_seen, last_seen, watched, index in sorted(
            zip(
                start[firsts].tolist(),
                np.maximum.reduceat(start + seconds, firsts).tolist(),
                np.add.reduceat(seconds, firsts).tolist(),
                rows["pod"][firsts].tolist(),
                strict=True,
            )
        ):
            pod = block.pods[index]
            if pod.uid not in self._pods:
                totals.pods += 1
                self._pods[pod.uid] = Sighting(pod.name, pod.uid, pod.role, first_seen, first_seen)
            sighting = self._pods[pod.uid]
            totals.unwatched += max(last_seen - sighting.last_seen - watched, 0)
            sighting.last_seen, sighting.role = max(last_seen, sighting.last_seen), pod.role
        if len(self._pods) > 2 * _MOST_REMEMBERED:
            self._pods = {each.uid: each for each in self.latest(_MOST_REMEMBERED)}

    def latest(self, count: int) -> list[Sighting]:
        return sorted(self._pods.values(), key=lambda pod: pod.last_seen)[-count:]
