"""The report as one HTML page, with no script and nothing to fetch, so that it can be mailed."""

from collections.abc import Iterator
from datetime import UTC, datetime
from importlib.resources import files
from xml.etree.ElementTree import Element, tostring

from qgars_agent.cli.fleet import report_words as words
from qgars_agent.cli.fleet.report_markup import tag
from qgars_agent.cli.fleet.report_plots import backlog_plot, ratio_plot
from qgars_agent.cli.fleet.wording import counted
from qgars_agent.fleet.cluster import Json
from qgars_agent.trial.result import Verdict

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_METHOD = (
    "Each node ran with Q-GARS on for half of the time and off for the rest, in pairs of periods "
    "whose order a coin decided. Each service is compared with itself. A change is the geometric "
    "mean over all pairs, so a calm hour counts as much as a busy one. Brackets and lines are 95% "
    "intervals."
)


def page(report: Json) -> bytes:
    title = f"Q-GARS trial on {report['context']}"
    style = Element("style")
    style.text = files(__package__).joinpath("report_page.css").read_text(encoding="ascii")
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        style,
    )
    body = tag("body", tag("h1", title), *_summary(report), *_plots(report), *_details(report))
    return b"<!doctype html>\n" + tostring(tag("html", head, body, lang="en"), method="html")


def _summary(report: Json) -> Iterator[Element]:
    fleet = report["fleet"]
    facts = [counted(fleet["nodes"], "node"), f"{words.span(fleet)} compared"]
    if report["selector"]:
        facts.append(f"only {report['selector']}")
    if fleet["started"]:
        facts.append(f"started {_date(fleet['started'])}")
    yield tag("p", " · ".join([*facts, f"reported {_date(report['time'])}"]), class_="quiet")
    yield tag(
        "div",
        tag("p", words.headline(fleet), class_="headline"),
        tag("p", words.price(fleet)),
        tag("p", words.advice(report)),
        class_=f"verdict {fleet['verdict']}",
    )
    notes = words.CAVEAT, *words.warnings(report), *words.left_out(report)
    yield tag("ul", *(tag("li", note) for note in notes))
    yield _table(words.group_rows(report))


def _plots(report: Json) -> Iterator[Element]:
    judged = [group for group in words.groups(report) if group["verdict"] is not Verdict.TOO_EARLY]
    if judged:
        yield tag("h2", title := "How much services' wait for a CPU changed")
        yield tag("p", "On against off. Left is better. Each small dot is a node.", class_="quiet")
        yield ratio_plot(judged, "wait_ratio", title)
    if measured := [group for group in judged if group["backlog"]]:
        yield tag("h2", title := "How long the mean service waited")
        yield tag("p", "For each second that it ran. Busy hours weigh most here.", class_="quiet")
        yield backlog_plot(measured, title)
    if paying := [group for group in judged if group["batch_ratio"] is not None]:
        yield tag("h2", title := "What batch work paid")
        yield tag("p", "The CPU that it got, on against off. Left is a cost.", class_="quiet")
        yield ratio_plot(paying, "batch_ratio", title)


def _details(report: Json) -> Iterator[Element]:
    if report["lost_most"]:
        yield tag("h2", "Services that waited longer")
        yield tag("p", "At most one for each node: the one that lost most.", class_="quiet")
        yield _table(words.loss_rows(report))
    yield tag("h2", "How this was measured")
    yield tag("p", _METHOD)
    for pool in report["pools"]:
        if pool["switches"]:
            yield tag("p", f"On {pool['name']} it ran with {' and '.join(pool['switches'])}.")
    yield tag("details", tag("summary", "Every node, worst first"), _table(words.node_rows(report)))


def _table(rows: words.Rows) -> Element:
    headings, *others = rows
    head = tag("thead", tag("tr", *(tag("th", heading) for heading in headings)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in others))
    return tag("div", tag("table", head, body), class_="table")


def _date(unix_time: float) -> str:
    return datetime.fromtimestamp(unix_time, UTC).strftime("%Y-%m-%d %H:%M UTC")
