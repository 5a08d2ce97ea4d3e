"""The sentences and tables of a report, which the terminal and the page share.

A table's first row is its headings.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from qgars_agent.cli.fleet.wording import counted, duration, sentences_by_cause, some
from qgars_agent.fleet.cluster import Json
from qgars_agent.trial.result import Verdict
from qgars_agent.trial.statistics import LEAST_PAIRS

Rows = list[Sequence[str]]

FLEET = "(whole fleet)"
CAVEAT = "A wait for a CPU is one part of request latency. Check your own latency too."
COLOURS = {Verdict.LESS_WAIT: "green", Verdict.MORE_WAIT: "red"}

_FIGURES = "Periods", "Verdict", "Services' wait", "Batch CPU"
_STEPS = {
    Verdict.MORE_WAIT: "Go back to observe on {}, unless your latency says otherwise.",
    Verdict.LESS_WAIT: "Enforce on {}, if the cost is acceptable.",
    Verdict.NO_DIFFERENCE: "There is little to gain on {}.",
    Verdict.TOO_EARLY: "It needs more time on {}.",
}
# An interval that reaches below this ratio still leaves room for a gain worth having.
_GAIN = 0.9
_DAY_HOURS = 24
# From this ratio on, a rise reads better as a factor.
_FACTOR_FROM = 3.0
_LARGEST_FACTOR = 1000.0


def headline(fleet: Json) -> str:
    if fleet["verdict"] is Verdict.TOO_EARLY:
        return f"Too early to tell: {fleet['periods']} of the first {2 * LEAST_PAIRS} periods."
    ratio, ends = fleet["wait_ratio"], _range(fleet["wait_ratio_interval"])
    if fleet["verdict"] is Verdict.NO_DIFFERENCE:
        return f"No difference shows in how long services waited for a CPU (95% interval: {ends})."
    return f"With Q-GARS on, services waited {_more_or_less(ratio)} for a CPU."


def price(fleet: Json) -> str:
    if fleet["verdict"] is Verdict.TOO_EARLY:
        return "What batch work pays is not known yet."
    if (ratio := fleet["batch_ratio"]) is None:
        return "There was no batch work."
    cores = fleet["batch_cores"]
    amount = f": {cores['on']:,.1f} cores in place of {cores['off']:,.1f}" if cores else ""
    ends = fleet["batch_ratio_interval"]
    doubt = ", which may be chance" if ends and ends[0] <= 1 <= ends[1] else ""
    return f"Batch work got {_more_or_less(ratio)} CPU{amount}{doubt}."


def advice(report: Json) -> str:
    pools = defaultdict(list)
    for pool in report["pools"]:
        unsure = pool["verdict"] is Verdict.NO_DIFFERENCE and pool["wait_ratio_interval"][0] < _GAIN
        pools[Verdict.TOO_EARLY if unsure else pool["verdict"]].append(pool["name"])
    return " ".join(step.format(some(pools[each])) for each, step in _STEPS.items() if pools[each])


def warnings(report: Json) -> Iterator[str]:
    fleet, pools = report["fleet"], report["pools"]
    if 0 < fleet["hours"] < _DAY_HOURS:
        yield f"The trial covers only {span(fleet)}, and may have missed the busy hours."
    nodes = [node for pool in pools for node in pool["by_node"]]
    if worse := [node["name"] for node in nodes if node["worse_beyond_chance"]]:
        yield f"Services waited longer, beyond chance, on {some(worse)}."
    if losers := [loss["pod"] for loss in report["lost_most"] if loss["beyond_chance"]]:
        yield f"These waited longer, beyond chance: {some(losers)}."
    if mixed := [pool["name"] for pool in pools if pool["mixed_settings"]]:
        yield f"The nodes of {some(mixed)} do not all try the same settings."
    if old := fleet["without_sums"]:
        yield (
            f"Agents of 0.2.0, on {counted(old, 'node')}, give no batch cores and forget a trial "
            "when they restart."
        )


def left_out(report: Json) -> Iterator[str]:
    yield from sentences_by_cause("No answer from", report["unanswered"])
    yield from sentences_by_cause("No trial on", report["no_trial"])


def groups(report: Json) -> list[Json]:
    """The pools, and before them the fleet unless it is the same."""
    pools: list[Json] = report["pools"]
    return [report["fleet"] | {"name": FLEET}, *pools] if len(pools) > 1 else pools


def group_rows(report: Json) -> Rows:
    rows = [(each["name"], str(each["nodes"]), *_figures(each)) for each in groups(report)]
    return [("Pool", "Nodes", *_FIGURES), *rows]


def node_rows(report: Json) -> Rows:
    nodes = [(node, pool["name"]) for pool in report["pools"] for node in pool["by_node"]]
    nodes.sort(key=lambda each: -(each[0]["wait_ratio"] or 0))
    return [("Node", "Pool", *_FIGURES), *((n["name"], pool, *_figures(n)) for n, pool in nodes)]


def loss_rows(report: Json) -> Rows:
    rows = [
        (
            loss["pod"],
            loss["node"],
            _estimate(loss, "wait_ratio"),
            "yes" if loss["beyond_chance"] else "no",
        )
        for loss in report["lost_most"]
    ]
    return [("Lost most", "Node", "Its wait", "Beyond chance"), *rows]


def change(ratio: float) -> str:
    """On against off: -25%, +40%, or 5.2×."""
    if ratio >= _FACTOR_FROM:
        return f"{ratio:.3g}×" if ratio < _LARGEST_FACTOR else f"over {_LARGEST_FACTOR:g}×"
    percent = _percent(ratio)
    return percent if percent == "0%" else f"{'+' if ratio > 1 else '-'}{percent}"


def span(group: Json) -> str:
    return duration(group["hours"] * 3600)


def _figures(result: Json) -> tuple[str, ...]:
    verdict = result["verdict"]
    keys = "wait_ratio", "batch_ratio"
    ratios = ("-" if verdict is Verdict.TOO_EARLY else _estimate(result, key) for key in keys)
    return f"{result['periods']:,}", verdict.replace("_", " "), *ratios


def _estimate(result: Json, key: str) -> str:
    if result[key] is None:
        return "-"
    ends = result[f"{key}_interval"]
    return change(result[key]) + (f" ({_range(ends)})" if ends else "")


def _range(ends: Sequence[float]) -> str:
    return " to ".join(map(change, ends))


def _more_or_less(ratio: float) -> str:
    if ratio >= _FACTOR_FROM:
        return f"{ratio:.3g} times as much"
    return f"{_percent(ratio)} {'more' if ratio > 1 else 'less'}"


def _percent(ratio: float) -> str:
    """A decimal near 0 and 100, where rounding would say "no change" or "no wait at all"."""
    size = abs(ratio - 1) * 100
    return f"{size:.1f}%".replace(".0%", "%") if size < 10 or 99 < size < 100 else f"{size:.0f}%"
