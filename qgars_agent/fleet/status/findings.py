"""What needs attention in a fleet, worst first, each with its remedy."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from enum import StrEnum
from itertools import zip_longest
from typing import NamedTuple

from qgars_agent.fleet.agent_status import AgentStatus
from qgars_agent.fleet.agents import Agent
from qgars_agent.fleet.pause import not_yet_paused
from qgars_agent.fleet.status.survey import Survey
from qgars_agent.kube.pause_switch import FOR_THE_FLEET

_MOST_QUOTED = 60


class Severity(StrEnum):
    FAIL = "fail"
    WARN = "warn"
    NOTE = "note"


class Finding(NamedTuple):
    kind: str
    severity: Severity
    summary: str
    remedy: str
    nodes: dict[str, str]
    """What each node says about it, which may be nothing."""


_FAIL, _WARN, _NOTE = Severity
# Worst first: pods that may be left lowered, then what is unknown, then a gain that is lost.
_KINDS = {
    "not_restored": (
        _FAIL,
        "the kubelet's values could not be put back, so pods may still be lowered",
        "The agent keeps trying. If a pod cannot wait, delete it.",
    ),
    "pause_not_obeyed": (
        _FAIL,
        "the fleet is paused, but these agents have not confirmed it",
        "Run `kubectl qgars pause --wait`.",
    ),
    "no_answer": (
        _FAIL,
        "no answer, so nothing is known",
        "Check the node, and that the API server can reach pods on port 9477. "
        "For slow nodes raise --request-timeout.",
    ),
    "missing": (
        _FAIL,
        "no agent runs, and one that was killed may have left pods lowered",
        "`kubectl describe` on the agent's pod, or else on its DaemonSet, has the cause.",
    ),
    "no_agents": (
        _FAIL,
        "no agent is meant to run on any of these nodes",
        "Compare the DaemonSet's nodeSelector, affinity and tolerations with the nodes.",
    ),
    "standing_down": (
        _FAIL,
        "standing down, on the kubelet's values",
        "The agent recovers by itself once the cause is gone. `qgars doctor` in its pod says more.",
    ),
    "cannot_act": (_FAIL, "cannot act", ""),
    "settings_refused": (
        _FAIL,
        "the new settings were refused, and the last good ones stand",
        "Correct them, and try them first with `qgars config check`.",
    ),
    "cannot_see_pause": (
        _FAIL,
        "a pause or a resume would not be seen",
        "Let the agent reach the API server, with the chart's permissions.",
    ),
    "fleet_paused": (_WARN, "paused with the whole fleet", "Run `kubectl qgars resume`."),
    "node_paused": (
        _WARN,
        "paused by the node's own annotation",
        "Run `kubectl annotate node NODE qgars/paused-`.",
    ),
    "starting": (_WARN, "starting", "Ask again in a minute."),
    "problem": (_WARN, "working, with a problem", "The agent's log has more."),
    "versions_differ": (
        _WARN,
        "another version than most of the release",
        "`kubectl rollout status` on the DaemonSet shows whether a rollout is stuck.",
    ),
    "settings_differ": (
        _WARN,
        "other settings than most of the same pool",
        "A change takes a minute or two to reach every node. If it lasts, read the agent's log.",
    ),
    "acts_with_less": (_WARN, "acts with less", ""),
    "pause_unread": (_WARN, "the fleet's pause switch could not be read", ""),
    "old_agent": (
        _NOTE,
        "agents of 0.2.0, which keep no history and show few of their settings",
        "Upgrade the release.",
    ),
    "everybody_trusted": (
        _NOTE,
        "any tenant can gain by annotating its pods",
        "On a shared cluster set `strict_tenants`, and name your own in `trusted_namespaces`.",
    ),
}


class _Sign(NamedTuple):
    """A finding on one node. It may add to its kind's summary, and replace its remedy."""

    kind: str
    detail: str | None = None
    more: str | None = None
    remedy: str | None = None


def findings(survey: Survey) -> list[Finding]:
    groups: dict[_Sign, dict[str, str]] = defaultdict(dict)
    for agent, sign in (*_of_each_agent(survey), *_of_differences(survey)):
        groups[sign._replace(detail=None)][agent.node.name] = sign.detail or ""
    if not survey.answers:
        groups[_Sign("no_agents")] = {}
    if survey.pause_denied:
        groups[_Sign("pause_unread", remedy=f"To see it, {survey.pause_denied}")] = {}
    found = []
    for sign, nodes in groups.items():
        severity, summary, remedy = _KINDS[sign.kind]
        summary += f": {sign.more}" if sign.more else ""
        found.append(Finding(sign.kind, severity, summary, sign.remedy or remedy, nodes))
    return sorted(found, key=lambda finding: (list(_KINDS).index(finding.kind), finding.summary))


def _of_each_agent(survey: Survey) -> Iterator[tuple[Agent, _Sign]]:
    blocked = survey.network_policy and (
        f"The NetworkPolicy {survey.network_policy} must admit the API server: "
        "add its addresses to the chart's networkPolicy.from. Otherwise check the node."
    )
    for answer in survey.answers:
        agent, status = answer.agent, answer.value
        if status is None:
            cause = f"{answer.error}{'' if agent.node.ready else ' (the node is not Ready)'}"
            kind, remedy = ("missing", None) if agent.absence else ("no_answer", blocked)
            yield agent, _Sign(kind, cause, remedy=remedy)
            continue
        yield from ((agent, sign) for sign in (*_health(status), *_pauses(agent, status)))
        should_confirm = agent.release in survey.pauses and not status.unrestored
        if should_confirm and (objection := not_yet_paused(agent, status)):
            yield agent, _Sign("pause_not_obeyed", objection)


def _health(status: AgentStatus) -> Iterator[_Sign]:
    explained = [limitation.meaning for limitation in status.limitations]
    if status.unrestored:
        yield _Sign("not_restored", status.problem)
    elif status.state in ("standing_down", "starting"):
        yield _Sign(status.state, status.problem)
    elif status.state != "paused" and status.problem not in (None, *explained):
        yield _Sign("problem", status.problem)
    for limitation in status.limitations:
        kind = "cannot_act" if limitation.blocks else "acts_with_less"
        yield _Sign(kind, more=limitation.meaning, remedy=limitation.remedy)
    if status.settings_problem:
        yield _Sign("settings_refused", status.settings_problem)
    if status.paused_by is None:
        yield _Sign("old_agent")
    if not status.strict_tenants:
        everybody = "every namespace is trusted" if status.trusts_every_namespace else None
        yield _Sign("everybody_trusted", more=everybody or "strict_tenants is off")


def _pauses(agent: Agent, status: AgentStatus) -> Iterator[_Sign]:
    switches = status.paused_by or ()
    if status.paused_by is None and status.state == "paused":
        switches = ("fleet" if agent.node.paused == FOR_THE_FLEET else "node",)
    for switch in ("fleet", "node"):
        if switch in switches:
            yield _Sign(f"{switch}_paused")
    if status.pause_problem:
        yield _Sign("cannot_see_pause", status.pause_problem)


def _of_differences(survey: Survey) -> Iterator[tuple[Agent, _Sign]]:
    """Releases and pools differ on purpose, so an agent is compared only within its own."""
    peers: dict[tuple[object, ...], list[tuple[Agent, str]]] = defaultdict(list)
    for answer in survey.answers:
        if status := answer.value:
            agent = answer.agent
            peers[agent.release, None, None].append((agent, status.version))
            for name, value in status.settings.items():
                peers[agent.release, status.pool, name].append((agent, value))
    for (_, _, setting), values in peers.items():
        ((usual, _),) = Counter(value for _, value in values).most_common(1)
        kind, more = ("settings_differ", str(setting)) if setting else ("versions_differ", None)
        for agent, value in values:
            if value != usual:
                yield agent, _Sign(kind, _contrast(value, usual), more)


def _contrast(value: str, usual: str) -> str:
    """Long values, such as two lists of rules, are quoted around their first difference."""
    first = next(place for place, (a, b) in enumerate(zip_longest(value, usual)) if a != b)
    start = max(first - _MOST_QUOTED // 2, 0)
    end = start + _MOST_QUOTED
    return " in place of ".join(
        f"{'…' if start else ''}{text[start:end]}{'…' if text[end:] else ''}"
        for text in (value, usual)
    )
