"""The schedulers under comparison. Window, rank, shares and Hedge are the daemon's own."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from qgars_agent.lab.sim.hindsight import Hindsight
from qgars_agent.lab.sim.progress import Progress, Scheduler
from qgars_agent.lab.sim.rows import padded_rows
from qgars_agent.policy.allocation import Ranker, allocate, rank_by_sort
from qgars_agent.policy.arrays import Floats, Ints
from qgars_agent.policy.hedge import Hedge
from qgars_agent.policy.settings import PolicySettings

LABELS = {
    "qgars": "Q-GARS",
    "qgars_sort": "Q-GARS with a sort",
    "paper": "Paper, literally",
    "static_prior": "Static prior",
    "baseline": "Robust baseline",
    "weighted_srpt": "Weighted SRPT",
    "srpt": "SRPT",
    "predicted_srpt": "Predicted SRPT",
}
_LITERAL = {"gamma": 2.0, "epsilon": 0.01, "hedge": "plain"}


def make_scheduler(name: str, settings: PolicySettings, nodes: int, rng: Generator) -> Scheduler:
    unhedged = settings.model_copy(update={"hedge": "off"})
    annealer = _annealer(settings.beta, rng)
    makers: dict[str, Callable[[], Scheduler]] = {
        "qgars": lambda: Ranked(settings, annealer, nodes),
        "qgars_sort": lambda: Ranked(settings, rank_by_sort, nodes),
        "paper": lambda: Ranked(settings.model_copy(update=_LITERAL), annealer, nodes),
        "static_prior": lambda: Ranked(unhedged, annealer, nodes),
        "baseline": EqualShares,
        "weighted_srpt": lambda: Ranked(unhedged, rank_by_sort, nodes),
        "srpt": lambda: Ranked(unhedged, rank_by_sort, nodes, weighted=False),
        "predicted_srpt": PredictedSrpt,
    }
    return makers[name]()


class Ranked:
    """The daemon's chain on q = ω / estimated remaining time, with equal requests."""

    def __init__(
        self, settings: PolicySettings, ranker: Ranker, nodes: int, weighted: bool = True
    ) -> None:
        self._settings, self._ranker, self._weighted = settings, ranker, weighted
        self._hedge = Hedge(settings, (nodes,))
        self._hindsight = None if settings.hedge == "off" else Hindsight(nodes)

    @property
    def trust(self) -> Floats | None:
        return self._hedge.trust if self._hindsight else None

    def decide(self, progress: Progress, tasks: Ints) -> Floats:
        backlog = (progress.weight[tasks] if self._weighted else 1) / progress.remaining(tasks)
        trust = self._hedge.trust
        shares, prior, baseline = np.empty((3, len(tasks)))
        for nodes, places, present in padded_rows(progress.node[tasks]):
            queued, requests = backlog[places] * present, np.ones(present.shape)
            result = allocate(queued, requests, present, trust[nodes], self._settings, self._ranker)
            real = places[present]
            shares[real] = result.shares[present]
            prior[real], baseline[real] = result.prior[present], result.baseline[present]
        if self._hindsight:
            self._hindsight.remember(progress, tasks, prior, baseline)
        return np.asarray(shares)

    def learn(self, progress: Progress) -> None:
        if self._hindsight:
            self._hedge.update(*self._hindsight.losses(progress))


class EqualShares:
    """Processor sharing: what the kubelet's weights give to equal requests."""

    trust = None

    def decide(self, progress: Progress, tasks: Ints) -> Floats:
        node = progress.node[tasks]
        return 1 / np.bincount(node)[node]

    def learn(self, progress: Progress) -> None:
        pass


class PredictedSrpt:
    """The textbook rule: the whole node to the least predicted remainder, even a negative one."""

    trust = None

    def decide(self, progress: Progress, tasks: Ints) -> Floats:
        remaining = progress.predicted[tasks] - progress.attained[tasks]
        shares = np.zeros(len(tasks))
        for _, places, present in padded_rows(progress.node[tasks]):
            shares[places[:, 0] + np.where(present, remaining[places], np.inf).argmin(axis=1)] = 1
        return shares

    def learn(self, progress: Progress) -> None:
        pass


def _annealer(beta: float, rng: Generator) -> Ranker:
    def rank(backlog: Floats, sizes: Ints) -> Ints:
        # Only processes that anneal pay for loading numba.
        from qgars_agent.solver.batch import rank_batch

        return rank_batch(backlog, sizes, beta=beta, seeds=rng.integers(2**62, size=len(sizes)))

    return rank
