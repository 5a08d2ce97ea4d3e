"""Figures with 95% confidence intervals, by resampling whole runs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qgars_agent.policy.arrays import Floats, Ints

Report = dict[str, Any]
"""What `--json` prints."""

_RESAMPLES = 400


def figure(name: str, statistic: Callable[[Ints], Any], runs: int) -> Report:
    """`statistic` takes the runs to use, so a comparison of two policies stays paired."""
    interval = None
    if runs > 1:
        rng = np.random.default_rng(0)
        values = [statistic(rng.integers(runs, size=runs)) for _ in range(_RESAMPLES)]
        interval = np.percentile(values, [2.5, 97.5]).tolist()
    return {name: float(statistic(np.arange(runs))), f"{name}_ci": interval}


def mean_figure(name: str, values: Floats) -> Report:
    return figure(name, lambda runs: values[runs].mean(), len(values))


def gain_figures(cost: Floats, reference: Floats) -> Report:
    gain = 1 - cost / reference
    return {
        **mean_figure("mean_cost", cost),
        **mean_figure("mean_gain", gain),
        "max_gain": float(gain.max()),
        "min_gain": float(gain.min()),
        "win_rate": float((gain > 1e-9).mean()),
    }


def tail_figure(name: str, values: Floats) -> Report:
    return figure(name, lambda runs: np.percentile(values[runs], 99), len(values))
