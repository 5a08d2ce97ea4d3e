"""The Grafana dashboards. `make manifests` writes them to charts/qgars/dashboards/."""

import json

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.dashboard import (
    DashboardCursorSync,
    VariableRefresh,
    VariableSort,
)

from deploy.dashboards import details, first_screen
from deploy.dashboards.grafana import KEEP_VIEW, SOURCE
from deploy.dashboards.queries import AGENTS, IN_NAMESPACE, of

# An agent that died, or never started, has no `qgars_info`.
_NODES = f"group by (node) (up{{{AGENTS}}} or last_over_time(qgars_info[$__range]))"


def dashboards() -> dict[str, dict]:
    fleet = _dashboard("qgars-fleet", "Q-GARS / Fleet", many_nodes=True)
    node = _dashboard("qgars-node", "Q-GARS / Node", many_nodes=False)
    # Fleet has no such link: it could not know which node to open. Its node names are links.
    back = dashboard.DashboardLink("Fleet").type("link").icon("dashboard")
    node.link(back.url(f"/d/qgars-fleet?{KEEP_VIEW}"))
    documents = (json.loads(JSONEncoder().encode(each.build())) for each in (fleet, node))
    return {document["uid"]: document for document in documents}


def _dashboard(uid: str, title: str, *, many_nodes: bool) -> dashboard.Dashboard:
    board = (
        dashboard.Dashboard(title)
        .uid(uid)
        .tags(["qgars"])
        .tooltip(DashboardCursorSync.CROSSHAIR)
        .refresh("30s")
        .time("now-1h", "now")
        .with_variable(
            dashboard.DatasourceVariable("datasource").label("Source").type("prometheus")
        )
        .with_variable(_node_variable(many_nodes=many_nodes))
        .with_variable(_pod_variable("namespace", "pod_namespace"))
        .with_variable(_pod_variable("pod", "pod_name", IN_NAMESPACE))
    )
    rows = {
        None: [
            *(first_screen.agent_counts() if many_nodes else first_screen.one_agent()),
            *first_screen.pod_counts(),
            *first_screen.tables(),
            *first_screen.trial_result(),
        ],
        "Over time": details.over_time(many_nodes=many_nodes),
        "Pods": details.pods(many_nodes=many_nodes),
        "Trial": details.trial(),
        "Contention": details.contention(),
        "Problems": details.problems(),
        "Overhead": details.overhead(),
    }
    for number, (heading, panels) in enumerate(rows.items()):
        row = dashboard.Row(heading).id(100 * number)
        # A closed row asks nothing. This one would read a series of every pod of the fleet.
        closed = many_nodes and heading == "Pods"
        if heading and not closed:
            board.with_row(row)
        for place, panel in enumerate(panels, 1):
            (row if closed else board).with_panel(panel.id(100 * number + place))
        if closed:
            board.with_row(row.collapsed(True))
    return board


def _pod_variable(name: str, label: str, *matchers: str) -> dashboard.QueryVariable:
    """It lists the pods of the time range, so also those that have gone."""
    return (
        dashboard.QueryVariable(name)
        .label(name.capitalize())
        .description("Narrows the panels that name or count pods.")
        .datasource(SOURCE)
        .query(f"label_values({of('qgars_pod_role', *matchers)}, {label})")
        .refresh(VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(VariableSort.ALPHABETICAL_ASC)
        .multi(True)
        .include_all(True)
        .all_value(".+")
    )


def _node_variable(*, many_nodes: bool) -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable("node")
        .label("Node")
        .datasource(SOURCE)
        .query(f"query_result({_NODES})")
        .regex('/node="([^"]+)"/')
        .refresh(VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(VariableSort.ALPHABETICAL_ASC)
        .multi(many_nodes)
        .include_all(many_nodes)
        .all_value(".+")
    )
