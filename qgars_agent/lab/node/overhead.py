"""What the agent, its watchdog and its sidecar cost on a crowded, contended node."""

from dataclasses import dataclass

import numpy as np

from qgars_agent.lab.node.outcome import Outcome


@dataclass(frozen=True)
class Milliseconds:
    mean: float
    p50: float
    p99: float


@dataclass(frozen=True)
class Overhead:
    pods: int
    epochs: int
    epoch_ms: Milliseconds
    epoch_late_ms: Milliseconds
    """From when it was due, so with the wait for a CPU before it could begin."""
    epoch_cpu_ms: Milliseconds
    cores: float
    resident_mib: float
    """Of the watchdog, the loop and the sidecar together, like `cores`."""
    watchdog_mib: float


def overhead(pods: int, outcome: Outcome) -> Overhead:
    figures = outcome.agent
    return Overhead(
        pods=pods,
        epochs=int(figures["qgars_epoch_seconds_count"]),
        epoch_ms=_summarise(figures, "qgars_epoch_seconds"),
        epoch_late_ms=_summarise(figures, "qgars_epoch_late_seconds"),
        epoch_cpu_ms=_summarise(figures, "qgars_epoch_cpu_seconds"),
        cores=figures["cores"],
        resident_mib=figures["resident_mib"],
        watchdog_mib=figures["watchdog_mib"],
    )


def _summarise(figures: dict[str, float], histogram: str) -> Milliseconds:
    """Percentiles are interpolated within a bucket, as Prometheus does."""
    prefix = f"{histogram}_bucket:"
    buckets = sorted(
        (1000 * float(name.removeprefix(prefix)), count)
        for name, count in figures.items()
        if name.startswith(prefix)
    )
    bounds, counts = zip((0.0, 0.0), *buckets[:-1], strict=True)
    total = figures[f"{histogram}_count"]
    p50, p99 = np.interp([0.5 * total, 0.99 * total], counts, bounds).tolist()
    return Milliseconds(1000 * figures[f"{histogram}_sum"] / total, p50, p99)
