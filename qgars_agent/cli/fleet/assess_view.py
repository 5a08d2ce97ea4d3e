"""What `qgars fleet assess` prints: a line for each pool, the reasons, and the values."""

import textwrap
from collections.abc import Iterator, Sequence

import yaml

from qgars_agent.cli.fleet.output import say, table
from qgars_agent.cli.fleet.wording import counted, duration, percent, sentences_by_cause
from qgars_agent.fleet.assess.causes import Cause
from qgars_agent.fleet.assess.pool import HELP_FOR, Help, PoolVerdict
from qgars_agent.fleet.cluster import Json

_MOST_ROWS = 10
_WIDTH = 100
_ANSWERS = {
    PoolVerdict.NOTHING: "nothing",
    PoolVerdict.UNKNOWN: "cannot tell",
    PoolVerdict.CANNOT_RUN: "it cannot run there",
}
_FINDINGS = {
    Cause.BATCH: "Services wait behind batch work, which the defaults put second.",
    Cause.HEAVY: (
        "Light services wait behind much heavier ones. With light_first they go first, and the "
        "heavy ones' requests take longer."
    ),
    Cause.BURSTS: (
        "Services are throttled by their own CPU limits. Higher limits end that, and cpu_burst "
        "eases it."
    ),
    Cause.LIMIT: "Some pods are held at their CPU limits. Only a higher limit helps those.",
    Cause.EQUALS: (
        "Some services wait with no batch work or much heavier service to put second. They need "
        "more CPU, or an SLA weight at the others' cost."
    ),
}
_NO_NEED = "Nothing here calls for enforcing. Observing would still answer `kubectl qgars why`."
_NOT_KNOWN = "Whether enforcing would help is not known, so these values only observe."
_REMEDIES = {**HELP_FOR, Cause.LIMIT: "a higher limit", Cause.EQUALS: "more CPU"}


def show_assessment(assessment: Json, *, wide: bool) -> None:
    pools, most = assessment["pools"], None if wide else _MOST_ROWS
    for line in table(("POOL", "NODES", "READ", "BUSY", "PEAK", "WOULD HELP"), map(_row, pools)):
        say(line)
    for pool in pools:
        say()
        labels = "".join(f" ({key}={value})" for key, value in pool["node_labels"].items())
        say(f"Pool {pool['name']}{labels}", "green" if pool["helps"] else None)
        for line in _details(pool, most):
            say(f"  {line}".rstrip())
    say()
    for line in _wrapped(*_caveats(assessment)):
        say(line)
    if any(pool["measured"] for pool in pools):
        say()
        if not any(pool["helps"] for pool in pools):
            unknown = any(pool["verdict"] is PoolVerdict.UNKNOWN for pool in pools)
            say(_NOT_KNOWN if unknown else _NO_NEED)
        say("Values to install with (-o values prints them alone):")
        say()
        show_values(assessment)


def show_values(assessment: Json) -> None:
    for line in yaml.safe_dump(assessment["values"], sort_keys=False).splitlines():
        say(line)


def show_unanswered(assessment: Json) -> None:
    for pool in assessment["pools"]:
        for line in sentences_by_cause("Could not read", pool["unanswered"], _MOST_ROWS):
            say(line, err=True)


def _row(pool: Json) -> Sequence[object]:
    busy = [f"{pool['busy'][key]:.0%}" if pool["busy"] else "-" for key in ("mean", "peak")]
    helps = ", ".join("the defaults" if each is Help.DEFAULTS else each for each in pool["helps"])
    answer = helps or _ANSWERS[pool["verdict"]]
    return pool["name"], pool["nodes"], len(pool["measured"]), *busy, answer


def _details(pool: Json, most: int | None) -> Iterator[str]:
    causes = {each["cause"] for each in pool["waiting"]}
    yield from _wrapped(*(finding for cause, finding in _FINDINGS.items() if cause in causes))
    if not causes and pool["verdict"] is PoolVerdict.NOTHING:
        yield "No service was seen to wait for a CPU or for its limit."
    yield from _wrapped(*pool["notes"])
    yield from sentences_by_cause("Could not read", pool["unanswered"], most)
    yield from sentences_by_cause("No agent can run on", pool["unsupported"], most)
    headings = "SERVICE", "CORES", "WAITS", "SAMPLES", "NODES", "REMEDY", "PROBABLY BEHIND"
    yield from _capped(headings, list(map(_waiting_row, pool["waiting"])), most)
    rows = [(_name(each), len(each["pods"]), each["why"]) for each in pool["would_yield"]]
    yield from _capped(("WOULD YIELD", "PODS", "WHY"), rows, most)


def _waiting_row(row: Json) -> Sequence[object]:
    throttled = row["cause"] in (Cause.BURSTS, Cause.LIMIT)
    behind = "its own limit" if throttled else ", ".join(map(_name, row["behind"])) or "-"
    figures = (
        f"{row['cores']:.2f}",
        percent(row["wait"]),
        percent(row["how_often"]),
        len(row["nodes"]),
    )
    return _name(row), *figures, _REMEDIES[row["cause"]], behind


def _caveats(assessment: Json) -> Iterator[str]:
    length = duration(assessment["seconds"])
    if assessment["source"] == "kubelets":
        yield (
            f"This is one sample of {length}. Take it in your busy hours, or "
            "use --prometheus to cover a day."
        )
    else:
        yield (
            f"This covers what {assessment['source']} has of the last "
            f"{length}, in means of 5 minutes, which hide short bursts."
        )
    yield (
        "WAITS is a part of the time, and no request latency. Whom a service waits behind is "
        "inferred from who ran meanwhile. Only a trial measures the gain."
    )
    unlabelled = [pool for pool in assessment["pools"] if not pool["node_labels"]]
    if assessment["selector"] and any(pool["helps"] for pool in unlabelled):
        yield "The values cannot tell the unlabelled nodes from the rest: give --pool-label."
    if assessment["installed"]:
        yield "Q-GARS is installed already. Where it enforces, these are the waits that it leaves."
    if count := assessment["unreadable_pods"]:
        yield f"Left out: {counted(count, 'pod')} whose spec the agent could not read either."


def _capped(
    headings: Sequence[str], rows: Sequence[Sequence[object]], most: int | None
) -> Iterator[str]:
    if shown := rows[:most]:
        yield ""
        yield from table(headings, shown)
    if len(shown) < len(rows):
        yield f"and {len(rows) - len(shown)} more, which -o wide shows"


def _wrapped(*paragraphs: str) -> Iterator[str]:
    for paragraph in paragraphs:
        yield from textwrap.wrap(paragraph, _WIDTH - 2, break_on_hyphens=False)


def _name(workload: Json) -> str:
    return f"{workload['namespace']}/{workload['name']} ({workload['kind']})"
