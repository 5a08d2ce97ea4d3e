"""The words of `qgars fleet why`. Whoever prints them makes them safe for a terminal."""

import time
from collections.abc import Iterator, Sequence
from itertools import islice

from qgars_agent.cli.fleet.output import table
from qgars_agent.cli.fleet.why_arguments import is_known_kind
from qgars_agent.cli.fleet.wording import by_cause, counted, duration, percent, some
from qgars_agent.fleet.why import Findings
from qgars_agent.history.answer import Answer, Episode, WorstWait
from qgars_agent.history.query import POD

_MOST_NODES, _MOST_EPISODES, _MOST_CAUSES = 5, 10, 5
# A shorter gap in the record is no more than a restart of the agent.
_NOTABLE_GAP = 5.0
# From this part of the time, a wait for the pod's own limit deserves advice.
_NOTABLE_WAIT = 0.01
# With more CPU than this to spare, a pod is as likely to have waited for its own threads.
_FULL = 0.8
_INDENT = "  "
_CLOCK, _DAY_AND_CLOCK = "%H:%M:%S", "%Y-%m-%d %H:%M:%S"


def report(findings: Findings) -> Iterator[str]:
    query, nodes = findings.query, findings.nodes
    yield f"{_subject(findings)}, {_window(findings)}"
    if len(nodes) > 1:
        lowered = sum(bool(answer.totals.episodes) for answer in nodes.values())
        yield f"It ran on {len(nodes)} nodes, and Q-GARS lowered it on {lowered or 'none'} of them."
    if silent := len(findings.unanswered):
        yield f"{counted(silent, 'node')} gave no history, so this may not be all."
    for node, answer in islice(nodes.items(), _MOST_NODES):
        yield ""
        yield _heading(node, answer)
        lines = *_lowering(answer, by_pod=query.kind != POD), *_waiting(answer), *_gaps(answer)
        yield from (_INDENT + line for line in lines)
    if rest := list(nodes)[_MOST_NODES:]:
        yield ""
        yield f"The worst nodes came first. -o json also has {some(rest)}."


def warnings(findings: Findings) -> Iterator[str]:
    causes = by_cause(findings.unanswered, _MOST_NODES)
    yield from (f"Warning: no history from {line}" for line in causes[:_MOST_CAUSES])
    if len(causes) > _MOST_CAUSES:
        yield f"Warning: {len(findings.unanswered)} nodes in all gave none; -o json lists them"


def nothing_found(findings: Findings) -> str:
    answered = findings.asked - len(findings.unanswered)
    if not answered:
        return f"no agent could be asked about {_subject(findings)}"
    text = f"no record of {_subject(findings)} on {counted(answered, 'node')}, {_window(findings)}."
    if (since := findings.recorded_since) and since > findings.query.since:
        text += f" The history begins at {_time(since, _DAY_AND_CLOCK)}."
    if not is_known_kind(kind := findings.query.kind):
        return f"{text} If {kind} is a namespace, give it with -n."
    return f"{text} Check the name and -n. A paused agent records nothing."


def _subject(findings: Findings) -> str:
    query = findings.query
    return f"{query.kind}/{query.name} in the namespace {query.namespace}"


def _window(findings: Findings) -> str:
    since, until = findings.query.since, findings.query.until
    same_day = _time(since, "%Y-%m-%d") == _time(until, "%Y-%m-%d")
    end = _time(until, f"{_CLOCK if same_day else _DAY_AND_CLOCK} %Z")
    return f"from {_time(since, _DAY_AND_CLOCK)} to {end}"


def _heading(node: str, answer: Answer) -> str:
    latest, count = answer.pods[-1], answer.totals.pods
    pods = latest.name if count == 1 else counted(count, "pod")
    first = min(pod.first_seen for pod in answer.pods)
    span = f"from {_time(first)} to" if count == len(answer.pods) else "until"
    return f"On {node}: {pods} ({latest.role}), seen {span} {_time(latest.last_seen)}"


def _lowering(answer: Answer, *, by_pod: bool) -> Iterator[str]:
    totals = answer.totals
    if not totals.episodes:
        yield "Q-GARS did not lower it."
    else:
        yield f"Q-GARS lowered it {_how_long(totals.episodes, totals.lowered)}."
        if not totals.without_pressure:
            part = totals.cost / max(totals.used + totals.cost, 1e-9)
            yield (
                f"That cost it an estimated {totals.cost:.1f} CPU seconds, "
                f"{percent(part)} of what it would have used."
            )
    if totals.would_be_episodes:
        how_long = _how_long(totals.would_be_episodes, totals.would_be_lowered)
        yield f"Had it been enforcing, it would have lowered it {how_long}."
    if episodes := answer.episodes[-_MOST_EPISODES:]:
        yield from _episodes(episodes, by_pod=by_pod)
    if (earlier := totals.episodes + totals.would_be_episodes - len(episodes)) > 0:
        yield f"{_INDENT}And {earlier} earlier: choose a time with --at."


def _episodes(episodes: Sequence[Episode], *, by_pod: bool) -> Iterator[str]:
    headings = "POD", "FROM", "TO", "LOWERED", "WEIGHT", "CORES", "COST", "FOR"
    rows = [
        (
            each.pod,
            _time(each.start),
            _time(each.end),
            duration(each.lowered_seconds) + ("" if each.applied else " (would be)"),
            f"{each.kubelet_weight} to {each.lowest_weight or 'idle'}",
            f"{each.cores:.2f}",
            "-" if each.cost_seconds is None else f"{each.cost_seconds:.1f} CPU s",
            ", ".join(each.lowered_for) or "-",
        )
        for each in episodes
    ]
    first = 0 if by_pod else 1
    yield from (_INDENT + line for line in table(headings[first:], [row[first:] for row in rows]))
    for reason in dict.fromkeys(reason for each in episodes for reason in each.reasons):
        yield f"{_INDENT}Why: {reason}."


def _waiting(answer: Answer) -> Iterator[str]:
    totals = answer.totals
    watched = max(totals.watched, 1e-9)
    used = f"It used {totals.used / watched:.2f} cores{' a pod' if totals.pods > 1 else ''}"
    waited, throttled = totals.waited / watched, totals.throttled / watched
    if totals.without_pressure:
        yield f"{used}, and its own CPU limit held it at most {percent(throttled)} of the time."
        yield "Its wait for a CPU is unknown, since this node has no cpu.pressure files."
    else:
        yield (
            f"{used}. It waited for a CPU {percent(waited)} of the time, "
            f"and for its own CPU limit {percent(throttled)}."
        )
    if throttled >= max(waited, _NOTABLE_WAIT):
        yield "Its own limit held it back, which no weight helps. Raise it, or try cpu_burst."
    if totals.pinned > watched / 2:
        yield "It has CPUs of its own, so it waited only for its own threads."
    elif answer.worst_wait:
        yield from _worst_wait(answer.worst_wait)


def _worst_wait(worst: WorstWait) -> Iterator[str]:
    yield (
        f"Its worst wait was around {_time(worst.at)}: {percent(worst.wait)} of the time, "
        f"for {duration(worst.seconds)} in all, with its CPUs {percent(worst.busy)} busy."
    )
    if worst.busy < _FULL:
        yield "There was CPU to spare on average, so short bursts did it, its own or a neighbour's."
    if not worst.neighbours:
        yield "No other pod ran on its CPUs meanwhile."
        return
    yield "These ran meanwhile, likeliest cause first. That it waited for them is an inference."
    rows = [
        (
            each.namespace,
            each.workload,
            each.role,
            f"{each.cores:.2f}",
            "-" if each.cores_otherwise is None else f"{each.cores_otherwise:.2f}",
            "rose with the wait" if each.rose else "",
        )
        for each in worst.neighbours
    ]
    headings = "NAMESPACE", "WORKLOAD", "ROLE", "CORES THEN", "OTHERWISE", ""
    yield from (_INDENT + line for line in table(headings, rows))


def _gaps(answer: Answer) -> Iterator[str]:
    totals = answer.totals
    if totals.unwatched >= _NOTABLE_GAP:
        yield (
            f"{duration(totals.unwatched)} in between has no record: the agent was paused, "
            "standing down or not running. A killed agent leaves its weights in place."
        )
    if answer.problem:
        yield f"This history may have gaps: {answer.problem}"


def _time(unix_time: float, form: str = _CLOCK) -> str:
    try:
        return time.strftime(form, time.localtime(unix_time))
    except (OverflowError, OSError, ValueError):
        return "?"


def _how_long(episodes: int, seconds: float) -> str:
    if episodes == 1:
        return f"once, for {duration(seconds)}"
    return f"{episodes} times, for {duration(seconds)} in all"
