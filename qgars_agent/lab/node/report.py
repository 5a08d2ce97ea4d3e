"""The benchmark's tables: one line a scenario first, then the details."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean, median, quantiles
from typing import Any

from qgars_agent.lab.node.arms import ARMS
from qgars_agent.lab.node.outcome import HITS
from qgars_agent.lab.node.records import Run, Turn
from qgars_agent.lab.node.scenarios import SCENARIOS
from qgars_agent.lab.node.summary import Ratio, Row
from qgars_agent.lab.node.workload import TRUSTED

_HEADLINE_ARMS = ("repeat", "other", "paper", "qgars", "other-light-first", "light-first")


@dataclass(frozen=True)
class Headline:
    """The figure that a scenario is about."""

    requests: str
    to_kubelet: Ratio | None


def headline(row: Row) -> Headline:
    if row.subject:
        return Headline(row.subject, row.service_to_kubelet.get(row.subject))
    if row.light_p99_ms:
        return Headline(HITS if HITS in row.service_p99_ms else "light", row.light_to_kubelet)
    if row.p99_once_lowered_to_kubelet and any(row.hog_lowered_at):
        return Headline("all, once it is lowered", row.p99_once_lowered_to_kubelet)
    return Headline("all", row.p99_to_kubelet)


def markdown(rows: Sequence[Row]) -> str:
    with_jobs = {row.scenario for row in rows if row.batch_to_kubelet or row.batch_to_hand}
    with_jobs -= {row.scenario for row in rows if row.light_p99_ms}
    compared = [row for row in rows if row.arm in _HEADLINE_ARMS and row.p99_to_kubelet]
    tables = [
        table(_headline(row, rows) for row in compared),
        table(_light_and_heavy(row) for row in rows if row.light_p99_ms),
        table(_beside_jobs(row) for row in rows if row.scenario in with_jobs),
        table(_by_service(row) for row in rows if row.scenario not in with_jobs),
        table(_agent(row) for row in rows if row.agent_cores is not None),
        "\n".join(f"- {_name(row)}, {_arm(row)}: {note}." for row in rows for note in _notes(row)),
    ]
    return "\n\n".join(filter(None, tables)) + "\n"


def table(rows: Iterable[dict[str, str]]) -> str:
    """In Markdown, without the columns that are empty."""
    cells = list(rows)
    headings = [name for name in (cells[0] if cells else ()) if any(row[name] for row in cells)]
    lines = [headings, ["---"] * len(headings), *([row[h] for h in headings] for row in cells)]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines) if cells else ""


def conditions(runs: Sequence[Run]) -> str:
    steal = [run.steal for run in runs]
    text = f"Steal: {fmean(steal):.1%} on average, {max(steal):.1%} at worst."
    if len(costs := [cost for run in runs for cost in run.cost_to_plan.values()]) > 1:
        low, *_, high = quantiles(costs, n=20, method="inclusive")
        text += (
            f" Services used a median of {median(costs):.2f} of their planned CPU time, "
            f"and nine in ten {low:.2f} to {high:.2f}."
        )
    if generators := [run.generator for run in runs if run.generator]:
        text += f" Load generator: {fmean(g['cores'] for g in generators):.1%} of a core"
        punctual = all(generator["real_time"] for generator in generators)
        text += "." if punctual else ", without real-time priority, so its own waits count too."
    return text


def _headline(row: Row, rows: Sequence[Row]) -> dict[str, str]:
    kubelet = next(r for r in rows if r.scenario == row.scenario and r.arm == "kubelet")
    figure = headline(row)
    return {
        "Scenario": _name(row),
        "What runs": SCENARIOS[row.scenario].title if row.scenario in SCENARIOS else "",
        "Arm": _arm(row),
        "Requests": figure.requests,
        "p99 ÷ kubelet": _cell(figure.to_kubelet),
        "÷ the other qgars": _cell(row.subject_to_other),
        "Timed out or failed, kubelet → this arm": f"{_lost(kubelet)} → {_lost(row)}",
    }


def _light_and_heavy(row: Row) -> dict[str, str]:
    """In a chain with a cache, the hits are the light side and the misses the heavy one."""
    return {
        "Scenario": _name(row),
        "Arm": _arm(row),
        "Light p99, ms": _cell(row.light_p99_ms, ".1f"),
        "Light ÷ kubelet": _cell(row.light_to_kubelet),
        "Heavy mean, ms": _cell(row.heavy_mean_ms, ".1f"),
        "Its mean ÷ kubelet": _cell(row.heavy_mean_to_kubelet),
        "Its p99, ms": _cell(row.service_p99_ms.get(row.heavy or ""), ".0f"),
        "Its p99 ÷ kubelet": _cell(row.service_to_kubelet.get(row.heavy or "")),
        "Its CPU ÷ kubelet": _cell(row.heavy_cpu_to_kubelet),
    }


def _beside_jobs(row: Row) -> dict[str, str]:
    return {
        "Scenario": _name(row),
        "Arm": _arm(row),
        "p99, ms": f"{row.p99_ms:.0f}",
        "÷ kubelet": _cell(row.p99_to_kubelet),
        "÷ hand-tuned": _cell(row.p99_to_hand),
        "÷ no jobs": _cell(row.p99_to_no_jobs),
        "Batch ÷ hand-tuned": _cell(row.batch_to_hand),
        "Batch ÷ kubelet": _cell(row.batch_to_kubelet and row.batch_to_kubelet.value, ".2f"),
        "Batch ÷ the other qgars": _cell(row.batch_to_other and row.batch_to_other.value, ".2f"),
    }


def _by_service(row: Row) -> dict[str, str]:
    services = [
        f"{name} {p99:.0f}"
        + (f" ({ratio.value:.2f})" if (ratio := row.service_to_kubelet.get(name)) else "")
        for name, p99 in row.service_p99_ms.items()
    ]
    return {
        "Scenario": _name(row),
        "Arm": _arm(row),
        "p99, ms": f"{row.p99_ms:.0f}",
        "÷ kubelet": _cell(row.p99_to_kubelet),
        "By service, ms (÷ kubelet)": ", ".join(services),
    }


def _agent(row: Row) -> dict[str, str]:
    return {
        "Scenario": _name(row),
        "Arm": _arm(row),
        "Seeds": str(row.seeds),
        "Lowered": ", ".join(sorted(row.lowered)),
        "Least of a floor": _cell(row.least_of_floor, ".2f"),
        "Worst service ÷ kubelet": _cell(row.worst_service_to_kubelet, ".2f"),
        "Weight writes a minute": _cell(row.weight_writes_a_minute, ".0f"),
        "Agent, % of a core": _cell(100 * (row.agent_cores or 0), ".1f"),
    }


def _notes(row: Row) -> Iterator[str]:
    for fault, counts in (("timeouts", row.timeouts), ("failures", row.failures)):
        if counts:
            yield f"{fault}: " + ", ".join(f"{name} {count}" for name, count in counts.items())
    if row.hog_lowered_at:
        yield "the hog was lowered in " + _how_often(row.hog_lowered_at, "runs")
    for seconds in sorted({turn.seconds for turn in row.long_turns}):
        yield _turns([turn for turn in row.long_turns if turn.seconds == seconds])
    if row.reaction_seconds:
        yield "weights followed " + _how_often(row.reaction_seconds, "changes")
    if row.most_of_limit and row.mean_service_to_kubelet:
        yield (
            f"the services' p99 ratios have a mean of {row.mean_service_to_kubelet:.2f} and a "
            f"worst of {row.worst_service_to_kubelet:.2f}; the most used in any 10 s was "
            f"{row.most_of_limit:.2f} of the limit plus one burst"
        )
    if len(row.weights) > 1:
        yield "weights: " + ", ".join(f"{name} {value:.2f}" for name, value in row.weights.items())
    if row.trials:
        yield "`trial.wait_ratio` by seed: " + "; ".join(map(_trial, row.trials))


def _turns(turns: Sequence[Turn]) -> str:
    lowest = ", ".join(f"{turn.lowest_trust:.2f}" for turn in turns)
    recovered = _how_often([turn.recovery_seconds for turn in turns], "cases")
    return (
        f"the lowest λ in each turn of {turns[0].seconds:g} s was {lowest}; "
        f"from the turn's end it was above {TRUSTED} in {recovered}"
    )


def _trial(trial: Mapping[str, Any]) -> str:
    if trial["wait_ratio"] is None:
        return f"none after {trial['periods']} periods"
    ratio = Ratio(trial["wait_ratio"], *trial["wait_ratio_interval"] or ())
    batch = "" if trial["batch_ratio"] is None else f", batch {trial['batch_ratio']:.2f}"
    return f"{ratio} over {trial['periods']} periods{batch}"


def _how_often(delays: Sequence[float | None], what: str) -> str:
    seen = [delay for delay in delays if delay is not None]
    times = f", after {min(seen):.1f} to {max(seen):.1f} s" if seen else ""
    return f"{len(seen)} of {len(delays)} {what}{times}"


def _lost(row: Row) -> int:
    """Timeouts and failures together."""
    return sum(row.timeouts.values()) + sum(row.failures.values())


def _name(row: Row) -> str:
    return row.scenario.replace("|", "\\|")


def _arm(row: Row) -> str:
    return ARMS[row.arm].label


def _cell(value: object, spec: str = "") -> str:
    return "" if value is None else format(value, spec)
