"""The benchmark's plot. Importing it raises ImportError without the `plot` extra."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator

from qgars_agent.lab.node.arms import ARMS
from qgars_agent.lab.node.report import headline
from qgars_agent.lab.node.summary import Row

_STYLES = {
    "repeat": ("#aaaaaa", "o"),
    "hand": ("#555555", "s"),
    "hand-burst": ("#555555", "P"),
    "no-jobs": ("#999999", "D"),
    "other": ("#000000", "x"),
    "other-light-first": ("#000000", "+"),
    "light-first": ("#009e73", "D"),
    "paper": ("#d55e00", "o"),
    "qgars": ("#0072b2", "o"),
    "no-idle": ("#e69f00", "^"),
    "entry-only": ("#cc79a7", "v"),
    "sort": ("#56b4e9", "o"),
    "no-hedge": ("#f0e442", "o"),
}
# The part of a scenario's band over which its arms are spread.
_SPREAD = 0.8


def plot(rows: Sequence[Row], path: Path) -> None:
    scenarios = list(dict.fromkeys(row.scenario for row in rows))
    figure = Figure(figsize=(8, 1.6 + 0.45 * len(scenarios)), layout="constrained")
    axes = figure.subplots()
    labels, legend = [], {}
    for index, scenario in enumerate(scenarios):
        figures = {row.arm: headline(row) for row in rows if row.scenario == scenario}
        requests = [*figures.values()][-1].requests
        labels.append(scenario if requests == "all" else f"{scenario}\n({requests})")
        ratios = {arm: shown.to_kubelet for arm, shown in figures.items() if shown.to_kubelet}
        for slot, (arm, ratio) in enumerate(ratios.items()):
            y = index + _SPREAD * ((slot + 0.5) / len(ratios) - 0.5)
            colour, marker = _STYLES[arm]
            interval = [ratio.low or ratio.value, ratio.high or ratio.value]
            axes.plot(interval, [y, y], color=colour, linewidth=1)
            size = 6 if arm in ("qgars", "light-first") else 4
            (point,) = axes.plot(ratio.value, y, marker, color=colour, markersize=size)
            legend[ARMS[arm].label] = point
        if index % 2 == 0:
            axes.axhspan(index - 0.5, index + 0.5, color="0.95", zorder=0)
    axes.axvline(1, color="black", linewidth=1)
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    axes.set_xlim(min(low, 0.4), max(high, 2.2))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda tick, _: f"{tick:g}"))
    axes.minorticks_off()
    axes.set_yticks(range(len(scenarios)), labels, parse_math=False, fontsize="small")
    axes.set_ylim(len(scenarios) - 0.5, -0.5)
    axes.set_xlabel("p99 latency over the kubelet's, with 95% intervals (left is better)")
    if legend:
        figure.legend(
            legend.values(), legend.keys(), loc="outside upper center", ncols=3, frameon=False
        )
    figure.savefig(path, dpi=110)
