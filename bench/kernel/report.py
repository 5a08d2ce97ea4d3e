"""The table, the JSON and the plot."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from bench.kernel.arms import LIMITED
from bench.kernel.figures import Row, busy_under_limits
from qgars_agent.lab.node.workload import Size

_COMPARED = [*(f"{size} {figure}" for size in Size for figure in ("p99", "mean")), "jobs"]
_STYLES = {
    "kubelet": ("The kubelet", "#d55e00", "o"),
    "hand": ("cpu.idle by hand", "#555555", "s"),
    "qgars": ("Q-GARS", "#0072b2", "o"),
    "idle-search": ("with idle_search", "#56b4e9", "^"),
    "light-first": ("with light_first", "#009e73", "D"),
    "light-first-search": ("with both", "#cc79a7", "v"),
    "alone": ("The services alone", "#000000", "|"),
}


def publish(rows: Sequence[Row], kernel: str, out: Path) -> str:
    """Writes all three, and returns the table."""
    headroom: list[dict[str, Any]] = [
        {"scenario": row.scenario, "cpus": row.cpus, "arm": row.arm, "busy": row.busy}
        | {"p99_ms": row.values["all p99"], "busy_under_limits": busy}
        for row in rows
        if row.trust is not None and (busy := busy_under_limits(rows, row))
    ]
    lines = [
        f"Linux {kernel}. Latencies are in ms and Jobs in cores, with ratios to the kubelet.",
        "",
    ]
    headings = ["scenario", "CPUs", "arm", *_COMPARED, "busy", "promise", "λ", "writes a minute"]
    for cells in (headings, ["---"] * len(headings), *map(_cells, rows)):
        lines.append(f"| {' | '.join(cells)} |")
    lines += [
        "\n{scenario}, {cpus} CPUs: at a p99 of {p99_ms:.1f} ms the node is {busy:.0%} busy under "
        "{arm}, and {busy_under_limits:.0%} with the kubelet and limits on the Jobs.".format(**each)
        for each in headroom
    ]
    out.mkdir(parents=True, exist_ok=True)
    document = {"version": 1, "kernel": kernel, "rows": rows, "headroom": headroom}
    (out / "kernel.json").write_text(json.dumps(document, default=vars))
    (out / "kernel.md").write_text(table := "\n".join(lines) + "\n", encoding="utf-8")
    _plot([row for row in rows if row.arm not in LIMITED], kernel, out / "kernel.png")
    return table


def _cells(row: Row) -> list[str]:
    def compared(name: str) -> str:
        ratio = f" ({row.to_kubelet[name].value:.2f})" if name in row.to_kubelet else ""
        return f"{row.values[name]:.1f}{ratio}" if name in row.values else ""

    others = ((row.busy, ".0%"), (row.promise_kept, ".1%"), (row.trust, ".2f"))
    return [
        *(row.scenario, str(row.cpus), row.arm),
        *map(compared, _COMPARED),
        *("" if v is None else format(v, f) for v, f in (*others, (row.writes_a_minute, ".0f"))),
    ]


def _plot(rows: Sequence[Row], kernel: str, path: Path) -> None:
    nodes = list(dict.fromkeys((row.scenario, row.cpus) for row in rows))
    figure = Figure(figsize=(11, 1.6 + 0.35 * len(nodes)), layout="constrained")
    legend = {}
    for axes, size in zip(figure.subplots(1, len(Size), sharey=True), Size, strict=True):
        for row in rows:
            if row.arm in _STYLES and (p99 := row.values.get(f"{size} p99")):
                label, colour, marker = _STYLES[row.arm]
                place = nodes.index((row.scenario, row.cpus))
                (legend[label],) = axes.plot(p99, place, marker, color=colour, alpha=0.8)
        axes.set(xscale="log", xlabel=f"p99 of {size} services, ms", ylim=(len(nodes) - 0.5, -0.5))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda tick, _: f"{tick:g}"))
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        axes.set_yticks(range(len(nodes)), [f"{name}, {cpus} CPUs" for name, cpus in nodes])
        axes.grid(color="0.9")
    figure.legend(
        legend.values(),
        legend.keys(),
        title=f"Linux {kernel}",
        loc="outside upper center",
        ncols=4,
        frameon=False,
    )
    figure.savefig(path, dpi=100)
