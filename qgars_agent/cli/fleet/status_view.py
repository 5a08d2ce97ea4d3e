"""The screen of `qgars fleet status`, and its JSON."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from qgars_agent.cli.fleet.output import table
from qgars_agent.cli.fleet.wording import by_cause, counted, some
from qgars_agent.fleet.agent_status import AgentStatus, LoweredPod
from qgars_agent.fleet.agents import Answer
from qgars_agent.fleet.cluster import Json
from qgars_agent.fleet.status.findings import Finding, Severity
from qgars_agent.fleet.status.survey import Survey, state_of

# These keep a large fleet to one screen.
_MOST_CAUSES, _MOST_NAMES, _MOST_PODS = 3, 3, 10
_MARKS = {
    Severity.FAIL: ("FAIL", "red"),
    Severity.WARN: ("warn", "yellow"),
    Severity.NOTE: ("note", None),
}
_INDENT = " " * 6


class Line(NamedTuple):
    text: str = ""
    colour: str | None = None


def screen(survey: Survey, findings: list[Finding], *, wide: bool) -> Iterator[Line]:
    yield from _headline(survey)
    yield Line()
    for finding in findings:
        yield from _finding(finding, len(survey.answers), wide)
    if not findings:
        yield Line("ok    nothing needs attention", "green")
    yield Line()
    yield from map(Line, _lowered(survey, wide))
    if wide:
        yield Line()
        headings = "NODE", "STATE", "MODE", "POOL", "VERSION", "AGENT"
        yield from map(Line, table(headings, map(_node_row, survey.answers)))


def document(survey: Survey, findings: list[Finding]) -> Json:
    releases = []
    for release in survey.fleet.releases:
        pause = survey.pauses.get(release)
        name = {"namespace": release.namespace, "name": release.name}
        releases.append(name | {"pause": pause._asdict() if pause else None})
    return {
        "context": survey.context,
        "releases": releases,
        "findings": [finding._asdict() for finding in findings],
        "nodes": list(map(_node_entry, survey.answers)),
        "uncovered_nodes": _uncovered(survey),
        "lowered": [{"node": node} | pod._asdict() for node, pod in _lowered_pods(survey)],
    }


def _headline(survey: Survey) -> Iterator[Line]:
    statuses = [answer.value for answer in survey.answers if answer.value]
    releases = ", ".join(map(str, survey.fleet.releases))
    versions = ", ".join(sorted({status.version for status in statuses})) or "unknown"
    yield Line(f"Q-GARS on {survey.context}: release {releases}, version {versions}")
    states = _tally(state_of(answer).replace("_", " ") for answer in survey.answers)
    line = f"{counted(len(survey.answers), 'node')}: {states or 'no agent'}"
    if uncovered := _uncovered(survey):
        line += f"; {len(uncovered)} more outside the release"
    yield Line(line)
    if statuses:
        modes = (s.mode + (f" (pool {s.pool})" if s.pool else "") for s in statuses)
        yield Line(f"Mode: {_tally(modes)}")
    for release, pause in survey.pauses.items():
        since = f" since {pause.since}" if pause.since else ""
        reason = f": {pause.reason}" if pause.reason else ""
        yield Line(f"{release} is PAUSED{since}{reason}", "yellow")


def _finding(finding: Finding, all_nodes: int, wide: bool) -> Iterator[Line]:
    mark, colour = _MARKS[finding.severity]
    scope = f"{counted(len(finding.nodes), 'node')}: " if finding.nodes else ""
    yield Line(f"{mark}  {scope}{finding.summary}", colour)
    if any(finding.nodes.values()) or len(finding.nodes) < all_nodes:
        causes = by_cause(finding.nodes, None if wide else _MOST_NAMES)
        if not wide and len(causes) > _MOST_CAUSES + 1:
            causes[_MOST_CAUSES:] = [f"and {len(causes) - _MOST_CAUSES} more causes: see -o wide"]
        yield from (Line(_INDENT + cause) for cause in causes)
    yield Line(f"{_INDENT}remedy: {finding.remedy}")


def _lowered(survey: Survey, wide: bool) -> Iterator[str]:
    pods = _lowered_pods(survey)
    real = [(node, pod) for node, pod in pods if pod.in_force]
    partly = " that answered" if any(answer.error for answer in survey.answers) else ""
    if real:
        nodes = counted(len({node for node, _ in real}), "node")
        yield f"Lowered now: {counted(len(real), 'pod')} on {nodes}{partly}"
    elif any(answer.value for answer in survey.answers):
        yield f"No pod is lowered now{partly and ' on the nodes' + partly}."
    else:
        yield "Whether a pod is lowered is not known."
    if would := len(pods) - len(real):
        yield f"{counted(would, 'pod')} would be lowered where the agent does not enforce."
    listed = pods if wide else real[:_MOST_PODS]
    if listed:
        rows = (
            (pod.pod, node, _weight(pod), some(pod.lowered_for, None if wide else 2) or "-")
            for node, pod in listed
        )
        yield from table(("POD", "NODE", "WEIGHT", "FOR"), rows)
    if len(listed) < len(pods):
        yield "-o wide lists them all."


def _lowered_pods(survey: Survey) -> list[tuple[str, LoweredPod]]:
    """Those in force come first, and of those the ones that lose the most weight."""
    pods = [
        (answer.agent.node.name, pod)
        for answer in survey.answers
        if answer.value
        for pod in answer.value.lowered
    ]
    return sorted(pods, key=lambda p: (not p[1].in_force, p[1].weight - p[1].kubelet_weight))


def _weight(pod: LoweredPod) -> str:
    if not pod.in_force:
        return f"{pod.kubelet_weight} (would be lowered)"
    return f"{pod.kubelet_weight} -> {pod.weight or 'idle'}"


def _node_entry(answer: Answer[AgentStatus]) -> Json:
    agent, status = answer.agent, answer.value
    told = ("mode", "pool", "version", "paused_by")
    return {
        "name": agent.node.name,
        "release": str(agent.release),
        "agent": agent.pod,
        "state": state_of(answer),
        "problem": status.problem if status else str(answer.error),
    } | {key: getattr(status, key, None) for key in told}


def _node_row(answer: Answer[AgentStatus]) -> list[str]:
    entry = _node_entry(answer)
    entry["state"] = entry["state"].replace("_", " ")
    return [entry[key] or "-" for key in ("name", "state", "mode", "pool", "version", "agent")]


def _uncovered(survey: Survey) -> list[str]:
    return sorted(survey.fleet.nodes.keys() - {agent.node.name for agent in survey.fleet.agents})


def _tally(words: Iterable[str]) -> str:
    return ", ".join(f"{count} {word}" for word, count in Counter(words).most_common())
