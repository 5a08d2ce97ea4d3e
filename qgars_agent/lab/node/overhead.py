"""What the agent and its sidecar cost on a crowded, contended node."""

from dataclasses import dataclass

import numpy as np

from qgars_agent.lab.node.outcome import Outcome

_BUCKET = "qgars_epoch_seconds_bucket:"


@dataclass(frozen=True)
class Overhead:
    pods: int
    epochs: int
    epoch_mean_ms: float
    epoch_p50_ms: float
    epoch_p99_ms: float
    cores: float
    resident_mib: float


def overhead(pods: int, outcome: Outcome) -> Overhead:
    """Percentiles come from the agent's own histogram, interpolated as Prometheus does."""
    figures = outcome.agent
    buckets = sorted(
        (1000 * float(name.removeprefix(_BUCKET)), count)
        for name, count in figures.items()
        if name.startswith(_BUCKET)
    )
    bounds, counts = zip((0.0, 0.0), *buckets[:-1], strict=True)
    epochs = figures["qgars_epoch_seconds_count"]
    p50, p99 = np.interp([0.5 * epochs, 0.99 * epochs], counts, bounds).tolist()
    mean = 1000 * figures["qgars_epoch_seconds_sum"] / epochs
    return Overhead(pods, int(epochs), mean, p50, p99, figures["cores"], figures["resident_mib"])
