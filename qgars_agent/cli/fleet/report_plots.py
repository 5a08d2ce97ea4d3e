"""The report's plots, as inline SVG, since matplotlib is an extra that few will have installed.

Each has a row for each pool, with its name on the left and its figure on the right.
"""

import math
from collections.abc import Callable, Sequence
from xml.etree.ElementTree import Element

from qgars_agent.cli.fleet.report_markup import tag
from qgars_agent.cli.fleet.report_words import change
from qgars_agent.cli.terminal import printable
from qgars_agent.fleet.cluster import Json
from qgars_agent.trial.result import Verdict

# Pixels.
_WIDTH, _LEFT, _RIGHT = 860, 200, 760
_ROW, _AXIS, _BAR = 40, 28, 12
_LEAST_TICK_GAP = 56
_LONGEST_NAME = 20
# The axis always spans the first two ratios, and never passes the last two.
_LEAST_SPAN, _MOST_SPAN = (0.85, 1.1), (0.005, 20.0)
_MARGIN = 1.04
# Round ones first, since a tick that would crowd an earlier one is left out.
_TICKS = (1, 0.5, 2, 0.1, 10, 0.25, 5, 0.01, 0.75, 1.5, 0.05, 0.9, 1.1, 0.8, 1.25, 0.95, 1.05)


def ratio_plot(groups: Sequence[Json], key: str, title: str) -> Element:
    """On over off, with its interval and a dot for each node, on a logarithmic axis."""
    ratios = [ratio for group in groups for ratio in _ratios(group, key)]
    low = max(min(*ratios, _LEAST_SPAN[0]) / _MARGIN, _MOST_SPAN[0])
    high = min(max(*ratios, _LEAST_SPAN[1]) * _MARGIN, _MOST_SPAN[1])

    def x_of(ratio: float) -> float:
        part = math.log(min(max(ratio, low), high) / low) / math.log(high / low)
        return _LEFT + part * (_RIGHT - _LEFT)

    plot = _frame(groups, title)
    plot.extend(_ticks([tick for tick in _TICKS if low <= tick <= high], x_of, len(groups)))
    for row, group in enumerate(groups):
        y = _middle(row)
        for node in _judged_nodes(group, key):
            hint = tag("title", f"{node['name']}: {change(node[key])}")
            plot.append(tag("circle", hint, cx=x_of(node[key]), cy=y + 11, r=3, class_="node"))
        kind = group["verdict"] if key == "wait_ratio" else "batch"
        if ends := group[f"{key}_interval"]:
            plot.append(tag("line", x1=x_of(ends[0]), x2=x_of(ends[1]), y1=y, y2=y, class_=kind))
        plot.append(tag("circle", cx=x_of(group[key]), cy=y, r=5, class_=kind))
        plot.append(tag("text", change(group[key]), x=_RIGHT + 16, y=y + 5, class_="figure"))
    return plot


def backlog_plot(groups: Sequence[Json], title: str) -> Element:
    """Two bars for each pool: off, then on."""
    longest = max(value for group in groups for value in group["backlog"].values()) or 1
    plot = _frame(groups, title, axis=0)
    for row, group in enumerate(groups):
        for side, y in (("off", _middle(row) - _BAR - 2), ("on", _middle(row) + 1)):
            value = group["backlog"][side]
            width = max(value / longest * (_RIGHT - _LEFT), 1.0)
            plot.append(tag("rect", x=_LEFT, y=y, width=width, height=_BAR, class_=side))
            label = f"{side}: {value * 1000:,.0f} ms"
            plot.append(tag("text", label, x=_LEFT + width + 8, y=y + _BAR - 2, class_="small"))
    return plot


def _ratios(group: Json, key: str) -> list[float]:
    nodes = [node[key] for node in _judged_nodes(group, key)]
    return [group[key], *(group[f"{key}_interval"] or ()), *nodes]


def _judged_nodes(group: Json, key: str) -> list[Json]:
    nodes = group.get("by_node", ())
    return [n for n in nodes if n[key] is not None and n["verdict"] is not Verdict.TOO_EARLY]


def _frame(groups: Sequence[Json], title: str, axis: int = _AXIS) -> Element:
    box = f"0 0 {_WIDTH} {len(groups) * _ROW + axis}"
    plot = tag("svg", viewBox=box, role="img", aria_label=title)
    for row, group in enumerate(groups):
        name = printable(group["name"])
        short = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 7]}…{name[-6:]}"
        place = {"x": _LEFT - 14, "y": _middle(row) + 5, "text_anchor": "end"}
        plot.append(tag("text", short, tag("title", name), **place))
    return plot


def _ticks(ticks: Sequence[float], x_of: Callable[[float], float], rows: int) -> list[Element]:
    placed: list[float] = []
    elements, bottom = [], rows * _ROW
    for tick in ticks:
        x = x_of(tick)
        if all(abs(x - other) >= _LEAST_TICK_GAP for other in placed):
            placed.append(x)
            label, kind = ("same", "same") if tick == 1 else (change(tick), "grid")
            elements += [
                tag("line", x1=x, x2=x, y1=0, y2=bottom, class_=kind),
                tag("text", label, x=x, y=bottom + 18, text_anchor="middle", class_="small"),
            ]
    return elements


def _middle(row: int) -> int:
    return row * _ROW + _ROW // 2
