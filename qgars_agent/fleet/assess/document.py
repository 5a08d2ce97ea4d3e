"""An assessed pool as JSON. The terminal's view is made from this too."""

from statistics import fmean

from qgars_agent.fleet.assess.pool import Pool, Waiting, Yielding
from qgars_agent.fleet.cluster import Json


def pool_document(pool: Pool) -> Json:
    return {
        "name": pool.node_pool.name,
        "node_labels": pool.node_pool.node_labels,
        "verdict": pool.verdict,
        "helps": pool.helps,
        "nodes": len(pool.nodes),
        "measured": sorted(pool.measured),
        "without_pressure": sorted(pool.without_pressure),
        "unanswered": pool.unanswered,
        "unsupported": pool.unsupported,
        "busy": {"mean": fmean(pool.busy), "peak": max(pool.busy)} if pool.busy else None,
        "waiting": [_waiting(each, pool.how_often(each)) for each in pool.waiting],
        "would_yield": list(map(_yielding, pool.yielding)),
        "notes": list(pool.notes()),
    }


def _waiting(waiting: Waiting, how_often: float) -> Json:
    return {
        **waiting.workload._asdict(),
        "cause": waiting.cause,
        "wait": waiting.wait,
        "cores": waiting.cores,
        "how_often": how_often,
        "nodes": sorted(waiting.nodes),
        "behind": [rival._asdict() for rival in waiting.rivals],
    }


def _yielding(yielding: Yielding) -> Json:
    return {
        **yielding.workload._asdict(),
        "with": yielding.when,
        "why": yielding.why,
        "pods": sorted(yielding.pods),
    }
