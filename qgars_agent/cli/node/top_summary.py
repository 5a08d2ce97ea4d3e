"""The lines above the table of `qgars top`: the node's state, and all that needs attention."""

from collections.abc import Iterator
from typing import Any

from qgars_agent.cli.node.top_table import Json, number, pod_name
from qgars_agent.cli.terminal import printable

_MOST_NAMES = 5


def summary(status: Json) -> list[str]:
    lines = [_headline(status), *_troubles(status), *_cpu_limits(status)]
    if (behind := _listed(status, "behind")) and not status.get("light_first"):
        lines.append(f"light_first would help: it would put lighter pods ahead of {_some(behind)}")
    if rules := _listed(status, "unmatched_rules"):
        lines.append(f"rules that match no pod on this node: {', '.join(map(str, rules))}")
    if isinstance(trial := status.get("trial"), dict):
        lines.append(f"trial ({trial.get('phase')} now): {_finding(trial, status)}")
        if isinstance(loss := trial.get("lost_most"), dict):
            lines.append(_loss(loss))
    return [printable(line) for line in lines]


def _headline(status: Json) -> str:
    managed = sum(bool(pod.get("managed")) for pod in status["pods"])
    facts = [
        f"{status.get('node') or 'node'}: {status['state']}".replace("_", " "),
        f"mode {status.get('mode')}",
        f"trust {number(status.get('trust'), '.2f')}",
        f"{managed} of {len(status['pods'])} pods managed",
        f"source {status.get('pod_source') or 'none yet'}",
        f"light_first {'on' if status.get('light_first') else 'off'}",
    ]
    if pool := status.get("pool"):
        facts.insert(1, f"pool {pool}")
    return ", ".join(facts)


def _troubles(status: Json) -> Iterator[str]:
    limitations = [each for each in _listed(status, "limitation_details") if isinstance(each, dict)]
    if count := status.get("unrestored"):
        yield f"NOT RESTORED: {count} of the agent's values could not be undone; it keeps trying"
    if refused := status.get("settings_problem"):
        yield f"settings refused: {refused}"
    if not _has_pressure(status):
        yield f"signal: {status['signal']}"
    problem = status.get("problem")
    if problem and problem not in [each.get("meaning") for each in limitations]:
        yield f"problem: {problem}"
    for each in limitations:
        effect = "cannot act" if each.get("blocks") else "acts with less"
        yield f"{effect}: {each.get('meaning')}. {each.get('remedy')}"


def _cpu_limits(status: Json) -> Iterator[str]:
    if throttled := _listed(status, "throttled_services"):
        hint = "" if status.get("cpu_burst") else " (for services, try cpu_burst)"
        yield f"throttled by their own CPU limit: {_some(throttled)}{hint}"
    if bursting := [pod_name(pod) for pod in status["pods"] if pod.get("burst")]:
        yield f"given a CPU burst: {_some(bursting)}"


def _finding(trial: Json, status: Json) -> str:
    if not _has_pressure(status):
        return "CPU wait cannot be measured without cpu.pressure files."
    periods = f"{number(trial.get('periods'), '.0f')} periods"
    interval = _interval(trial)
    caveat = "CPU wait is not request latency."
    if not interval:
        return f"too early to tell, after {periods}. {caveat}"
    ratio = number(trial.get("wait_ratio"), ".2f")
    finding = {"less_wait": "less wait", "more_wait": "MORE wait"}.get(
        str(trial.get("verdict")), "no difference"
    )
    batch = ""
    if trial.get("batch_ratio") is not None:
        batch = f", and batch work got {number(trial['batch_ratio'], '.2f')} times the CPU"
    return (
        f"{finding}: with Q-GARS on, services waited {ratio} times as long for a CPU "
        f"(95% interval {interval}, {periods}){batch}. {caveat}"
    )


def _loss(loss: Json) -> str:
    doubt = "" if loss.get("beyond_chance") else ", which may be chance"
    return (
        f"lost most: {loss.get('pod')} waited {number(loss.get('wait_ratio'), '.2f')} times "
        f"as long (95% interval {_interval(loss)}){doubt}"
    )


def _interval(finding: Json) -> str:
    return " to ".join(number(end, ".2f") for end in _listed(finding, "wait_ratio_interval"))


def _has_pressure(status: Json) -> bool:
    return bool(status.get("signal", "pressure") == "pressure")


def _listed(document: Json, key: str) -> list[Any]:
    return value if isinstance(value := document.get(key), list) else []


def _some(names: list[Any]) -> str:
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(map(str, names[:_MOST_NAMES])) + more
