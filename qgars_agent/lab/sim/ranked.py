"""Q-GARS on simulated nodes: backlog, window, rank, shares and Hedge, with equal requests."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from numpy.random import Generator

from qgars_agent.lab.sim.allocation import COMPLETION, PRESSURE, allocate
from qgars_agent.lab.sim.backlogs import ChainBacklog, TaskBacklog
from qgars_agent.lab.sim.chains import Places, branch_interference, chain_backlog
from qgars_agent.lab.sim.predictions import PredictionRecord
from qgars_agent.lab.sim.progress import Progress
from qgars_agent.lab.sim.rows import padded_rows
from qgars_agent.policy.arrays import Floats, Ints
from qgars_agent.policy.ranking.hedge import Hedge
from qgars_agent.policy.ranking.window import Ranker, rank_by_sort, select_window
from qgars_agent.policy.settings import PolicySettings


@dataclass(frozen=True)
class Method:
    """Choices that the simulator has and the daemon has not. The paper's come second."""

    backlog: Literal["chain", "task"] = "chain"
    loss: Literal["completion", "pressure"] = "completion"
    checks_predictions: bool = True
    weighted: bool = True


class Ranked:
    """Anneals with seeds from `rng`, or sorts if there is none."""

    def __init__(
        self, settings: PolicySettings, method: Method, nodes: int, rng: Generator | None = None
    ) -> None:
        self._settings, self._nodes, self._rng = settings, nodes, rng
        chained = method.backlog == "chain"
        self._backlog = ChainBacklog() if chained else TaskBacklog(method.weighted)
        self._loss = COMPLETION if method.loss == "completion" else PRESSURE
        self._hedge, self._hedged = Hedge(settings, (nodes,)), settings.hedge != "off"
        checked = self._hedged and method.checks_predictions
        self._record = PredictionRecord(nodes) if checked else None

    @property
    def trust(self) -> Floats | None:
        return self._hedge.trust if self._hedged else None

    def decide(self, progress: Progress, tasks: Ints) -> Floats:
        node = progress.node[tasks]
        backlog, places = self._backlog.predicted(progress, tasks)
        ranker: Ranker = rank_by_sort
        if self._rng and places:
            weight = progress.weight[tasks]
            backlog = _anneal_branches(self._rng, self._settings, node, weight, places)
        elif self._rng:
            ranker = partial(_anneal_backlogs, self._rng, self._settings.beta)
        scored = backlog
        if self._record:
            scored = self._record.backlog(node, backlog, self._backlog.counted(progress, tasks))

        prior, baseline = np.empty((2, len(tasks)))
        losses = np.zeros((2, self._nodes))
        for nodes, index, present in padded_rows(node):
            queued, requests = backlog[index] * present, np.ones(index.shape)
            unmixed = np.ones(len(nodes))
            given = allocate(queued, requests, present, unmixed, self._settings, ranker, self._loss)
            real = index[present]
            prior[real], baseline[real] = given.prior[present], given.baseline[present]
            if self._hedged:
                seen = scored[index] * present
                losses[:, nodes] = self._loss.of_experts(seen, given.prior, given.baseline)
        # A decision stands for many short epochs, and all but the first would know its losses.
        self._hedge.update(*losses)
        trust = self._hedge.trust[node]
        return np.asarray(trust * prior + (1 - trust) * baseline)

    def learn(self, progress: Progress, finished: Ints) -> None:
        if self._record:
            predicted, actual = progress.predicted[finished], progress.attained[finished]
            self._record.check(progress.node[finished], predicted, actual)


def _anneal_backlogs(rng: Generator, beta: float, backlog: Floats, sizes: Ints) -> Ints:
    """With the paper's Q, which is made of the backlogs themselves."""
    # Only processes that anneal pay for loading numba.
    from qgars_agent.solver.batch import rank_batch

    return rank_batch(backlog, sizes, beta=beta, seeds=rng.integers(2**62, size=len(sizes)))


def _anneal_branches(
    rng: Generator, settings: PolicySettings, node: Ints, weight: Floats, places: Places
) -> Floats:
    """With the Q of parallel branches. A wait is as long from any rank ahead, so g is 1.

    Returns the backlogs dealt out again, the r-th largest to rank r. The losses know only backlogs,
    and would otherwise count every departure from the sort as a mistake.
    """
    from qgars_agent.solver.batch import rank_pairs_batch

    backlog = chain_backlog(weight, places)
    for _, index, present in padded_rows(node):
        window, sizes = select_window(backlog[index], present, settings.window, cutoff=0)
        members = np.take_along_axis(index, window, axis=-1)
        queued = backlog[members]
        # The paper's q·r is q for each task that is ahead.
        behind = settings.rank_scale * queued[..., None]
        behind = behind + branch_interference(weight[members], places.take(members))
        order = rank_pairs_batch(behind, sizes, seeds=rng.integers(2**62, size=len(sizes)))
        inside = order < sizes[:, None]
        backlog[np.take_along_axis(members, order, axis=-1)[inside]] = queued[inside]
    return backlog
