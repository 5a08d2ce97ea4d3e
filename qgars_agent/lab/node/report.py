"""The benchmark's table and plot."""

from collections.abc import Sequence
from pathlib import Path

from qgars_agent.lab.node.arms import ARMS
from qgars_agent.lab.node.summary import Row

_HEADINGS = [
    "Scenario",
    "Arm",
    "Seeds",
    "p99, ms",
    "÷ kubelet",
    "÷ hand-tuned",
    "Worst service ÷ kubelet",
    "Batch ÷ hand-tuned",
    "Agent, % of a core",
    "Weight writes",
]
_COLOURS = {
    "repeat": "#aaaaaa",
    "hand": "#555555",
    "paper": "#d55e00",
    "qgars": "#0072b2",
    "sort": "#56b4e9",
    "no-hedge": "#009e73",
}


def markdown(rows: Sequence[Row]) -> str:
    table = [_HEADINGS, ["---"] * len(_HEADINGS), *map(_cells, rows)]
    lines = ["| " + " | ".join(cells) + " |" for cells in table]
    for row in (row for row in rows if row.reaction_seconds):
        delays = [delay for delay in row.reaction_seconds if delay is not None]
        slowest = f", the slowest in {max(delays):.1f} s" if delays else ""
        lines.append(
            f"\n{row.scenario}, {ARMS[row.arm].label}: weights followed {len(delays)} of "
            f"{len(row.reaction_seconds)} changes{slowest}."
        )
    return "\n".join(lines) + "\n"


def _cells(row: Row) -> list[str]:
    percent = None if row.agent_cores is None else 100 * row.agent_cores
    figures: list[tuple[object, str]] = [
        (row.seeds, "d"),
        (row.p99_ms, ".0f"),
        (row.p99_to_kubelet, ""),
        (row.p99_to_hand, ""),
        (row.worst_service_to_kubelet, ".2f"),
        (row.batch_to_hand and row.batch_to_hand.value, ".2f"),
        (percent, ".1f"),
        (row.weight_writes, ".0f"),
    ]
    cells = ["" if value is None else format(value, spec) for value, spec in figures]
    return [row.scenario.replace("|", "\\|"), ARMS[row.arm].label, *cells]


def plot(rows: Sequence[Row], path: Path) -> None:
    """Raises ImportError without the `plot` extra."""
    from matplotlib.figure import Figure

    scenarios = list(dict.fromkeys(row.scenario for row in rows))
    figure = Figure(figsize=(8, 1.6 + 0.5 * len(scenarios)), layout="constrained")
    axes = figure.subplots()
    for slot, (arm, colour) in enumerate(_COLOURS.items()):
        label: str | None = ARMS[arm].label
        for row in rows:
            if row.arm == arm and (ratio := row.p99_to_kubelet):
                y = scenarios.index(row.scenario) + (slot - 2.5) * 0.14
                axes.plot(
                    [ratio.low or ratio.value, ratio.high or ratio.value],
                    [y, y],
                    color=colour,
                    linewidth=1,
                )
                size = 7 if arm == "qgars" else 4
                axes.plot(ratio.value, y, "o", color=colour, markersize=size, label=label)
                label = None
    for index in range(0, len(scenarios), 2):
        axes.axhspan(index - 0.5, index + 0.5, color="0.95", zorder=0)
    axes.axvline(1, color="black", linewidth=1)
    axes.set_xscale("log")
    ticks = [0.1, 0.2, 0.35, 0.5, 1, 2, 4]
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.minorticks_off()
    axes.set_yticks(range(len(scenarios)), scenarios, parse_math=False)
    axes.set_ylim(len(scenarios) - 0.5, -0.5)
    axes.set_xlabel("p99 latency over the kubelet's, with 95% intervals (left is better)")
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize="small")
    figure.savefig(path, dpi=110)
