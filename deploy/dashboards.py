"""The Grafana dashboards. `make manifests` writes them to charts/qgars/dashboards/."""

import json

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.dashboard import (
    DashboardCursorSync,
    VariableRefresh,
    VariableSort,
)

from deploy import details, first_screen
from deploy.grafana import KEEP_VIEW, SOURCE
from deploy.queries import AGENTS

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
    )
    rows = {
        None: [
            *(first_screen.agent_counts() if many_nodes else first_screen.one_agent()),
            *first_screen.pod_counts(),
            *first_screen.tables(),
            *first_screen.trial_result(),
        ],
        "Over time": details.over_time(many_nodes=many_nodes),
        **({} if many_nodes else {"Pods": details.pods()}),
        "Trial": details.trial(),
        "Contention": details.contention(),
        "Problems": details.problems(),
        "Overhead": details.overhead(),
    }
    for number, (heading, panels) in enumerate(rows.items()):
        if heading:
            board.with_row(dashboard.Row(heading).id(100 * number))
        for place, panel in enumerate(panels, 1):
            board.with_panel(panel.id(100 * number + place))
    return board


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
