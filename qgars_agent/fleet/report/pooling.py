"""The report as JSON. The terminal's view and the page are made from it.

Every pair of periods counts once, whichever node it is from. Where nodes gain differently, that
goes into the spread, so the interval errs on the wide side.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from statistics import fmean

from qgars_agent.fleet.agents import Answer
from qgars_agent.fleet.cluster import Json
from qgars_agent.fleet.node_pools import pool_of
from qgars_agent.fleet.report.node_trial import NodeTrial
from qgars_agent.trial.document import loss_document, result_document
from qgars_agent.trial.result import Result, Sums, Verdict
from qgars_agent.trial.statistics import ratio_interval

_MOST_LOSSES = 10


def report_document(
    answers: Sequence[Answer[NodeTrial | str]], pool_labels: tuple[str, ...], *, own_pools: bool
) -> Json:
    """With `own_pools`, a pool that the agent's settings name comes before any label."""
    trials: dict[str, NodeTrial] = {}
    pools: defaultdict[str, dict[str, NodeTrial]] = defaultdict(dict)
    for answer in answers:
        if isinstance(trial := answer.value, NodeTrial):
            node = answer.agent.node
            pool = (own_pools and trial.pool) or pool_of(node.labels, pool_labels).name
            trials[node.name] = pools[pool][node.name] = trial
    return {
        "fleet": group_document(list(trials.values())),
        "pools": [_pool(name, pools[name], len(trials)) for name in sorted(pools)],
        "lost_most": _losses(trials),
        "no_trial": {a.agent.node.name: a.value for a in answers if isinstance(a.value, str)},
        "unanswered": {a.agent.node.name: str(a.error) for a in answers if a.error},
    }


def group_document(trials: Sequence[NodeTrial]) -> Json:
    result = Result(sum((trial.result.sums for trial in trials), Sums()))
    exact = [trial.result.sums for trial in trials if trial.has_sums and trial.result.periods]
    document = {
        "nodes": len(trials),
        **result_document(result),
        "started": min((trial.started for trial in trials if trial.started), default=None),
        "hours": max((t.result.periods * t.period_seconds / 3600 for t in trials), default=0),
        "backlog": _backlog(exact) if exact else None,
        "batch_cores": _batch_cores(exact) if exact and result.batch_ratio is not None else None,
        "without_sums": sum(not trial.has_sums for trial in trials),
    }
    ratios = [trial.batch_ratio for trial in trials if trial.batch_ratio is not None]
    if ratios and not exact:
        # With no cores to weigh the nodes by, each counts the same.
        document["batch_ratio"] = fmean(ratios)
    return document


def _pool(name: str, trials: Mapping[str, NodeTrial], fleet_size: int) -> Json:
    settings = {trial.settings_digest for trial in trials.values()} - {None}
    return {
        "name": name,
        **group_document(list(trials.values())),
        "switches": sorted({name for trial in trials.values() for name in trial.switches}),
        "mixed_settings": len(settings) > 1,
        "by_node": [_node(node, trial, fleet_size) for node, trial in trials.items()],
    }


def _node(name: str, trial: NodeTrial, fleet_size: int) -> Json:
    widened = ratio_interval(trial.result.sums.log_wait_ratio, among=fleet_size)
    return {
        "name": name,
        **result_document(trial.result),
        "batch_ratio": trial.batch_ratio,
        "worse_beyond_chance": Verdict.of(widened) is Verdict.MORE_WAIT,
    }


def _backlog(sums: Sequence[Sums]) -> Json:
    total = sum(sums, Sums())
    pairs = total.log_wait_ratio.pairs
    return {"off": total.backlog_off / pairs, "on": total.backlog_on / pairs}


def _batch_cores(sums: Sequence[Sums]) -> Json:
    """Of all the nodes together, over the whole trial. One that joined late adds less."""
    total, pairs = sum(sums, Sums()), max(each.log_wait_ratio.pairs for each in sums)
    on = total.batch_off + total.batch_change.value * total.batch_change.pairs
    return {"off": total.batch_off / pairs, "on": max(on, 0) / pairs}


def _losses(trials: Mapping[str, NodeTrial]) -> list[Json]:
    def widened() -> Iterator[Json]:
        # Among a thousand nodes' worst pods, some would pass each node's own test by chance.
        for node, trial in trials.items():
            if loss := trial.result.lost_most:
                document = loss_document(replace(loss, among=loss.among * len(trials)))
                del document["log_wait_ratio"]
                yield {"node": node} | document

    worst_first = sorted(widened(), key=lambda loss: -loss["wait_ratio"])
    certain = [loss for loss in worst_first if loss["beyond_chance"]]
    return certain or worst_first[:_MOST_LOSSES]
