"""The Grafana dashboards. `make manifests` writes them to charts/qgars/dashboards/."""

from dataclasses import dataclass, field

SOURCE = {"type": "prometheus", "uid": "${datasource}"}
NODE = '{node=~"$node"}'
NODE_LINK = {
    "title": "Open this node",
    "url": "/d/qgars-node?var-node=${__field.labels.node}&${datasource:queryparam}"
    "&${__url_time_range}",
}


@dataclass(frozen=True)
class Panel:
    title: str
    description: str
    unit: str
    queries: dict[str, str]  # Legend to PromQL.
    options: dict = field(default_factory=dict)


def rate(counter: str, by: str = "") -> str:
    grouping = f" by ({by}) " if by else ""
    return f"sum{grouping}(rate({counter}{NODE}[$__rate_interval]))"


def quantile(level: float, histogram: str) -> str:
    return f"histogram_quantile({level}, {rate(f'{histogram}_bucket', 'le')})"


def of_agents(process_series: str) -> str:
    """Every program exports process_*; keep only the agents'."""
    return f"{process_series} and on (job, instance) qgars_info{NODE}"


def per_pod(gauge: str, keep: str) -> dict[str, str]:
    series = f"max by (node, pod_namespace, pod_name) ({gauge}{NODE})"
    return {"{{pod_namespace}}/{{pod_name}}": keep.format(series)}


def headline(trust: dict[str, str], contention: Panel) -> list[Panel]:
    return [
        Panel(
            "Trust λ",
            "Near 1, ranking by backlog predicts well and sets the shares. "
            "Near 0, shares follow the requests. It moves only under contention.",
            "none",
            trust,
            {"max": 1},
        ),
        Panel(
            "Backlog, p95",
            "How much pods wait for the CPU, relative to what they use. Lower is better.",
            "none",
            {"p95": quantile(0.95, "qgars_backlog")},
        ),
        contention,
        Panel(
            "Solver fallbacks",
            "Calls to the solver that failed, so that a sort stood in.",
            "ops",
            {"{{reason}}": rate("qgars_solver_fallbacks_total", "reason")},
        ),
    ]


LOWERED = Panel(
    "Who was lowered",
    "A pod's weight over the one the kubelet gave it; 0 is cpu.idle. "
    "In observe mode, the weight that it would get.",
    "percentunit",
    per_pod("qgars_pod_weight_ratio", "bottomk(20, {} < 1)"),
    {"max": 1, "noValue": "No pod is lowered"},
)
SHARES = Panel(
    "Shares",
    "The 20 largest shares of a node's CPU that the agent aims for.",
    "percentunit",
    per_pod("qgars_pod_share", "topk(20, {})"),
)
LOSSES = Panel(
    "Shadow losses",
    "What ranking by backlog (prior) and shares by request (baseline) would each have cost. "
    "λ moves towards the lower one.",
    "none",
    {"{{expert}}": f"avg by (expert) (qgars_shadow_loss{NODE})"},
)
STATE = Panel(
    "State",
    "Agents by state, and by where their pod list comes from.",
    "none",
    {
        "{{state}}": f"sum by (state) (qgars_state{NODE}) > 0",
        "pods from {{source}}": f"sum by (source) (qgars_pod_source{NODE}) > 0",
    },
    {"decimals": 0},
)
COST = [
    Panel(
        "Epoch and solver time",
        "The time to decide, and the round trip of a call to the solver.",
        "s",
        {
            "epoch p99": quantile(0.99, "qgars_epoch_seconds"),
            "epoch p50": quantile(0.5, "qgars_epoch_seconds"),
            "solver p99": quantile(0.99, "qgars_solve_seconds"),
        },
    ),
    Panel(
        "Agent CPU",
        "Cores that the busiest agent uses, without its solver.",
        "none",
        {"cores": f"max({of_agents(f'rate(process_cpu_seconds_total{NODE}[$__rate_interval])')})"},
    ),
    Panel(
        "Agent memory",
        "Resident memory of the largest agent, without its solver.",
        "bytes",
        {"resident": f"max({of_agents(f'process_resident_memory_bytes{NODE}')})"},
    ),
    Panel(
        "Writes and errors",
        "A calm node gets no writes. A reset is another program writing over the agent; "
        "a release gives a lowered pod its weight back, to honour its request.",
        "ops",
        {
            "{{file}} writes": rate("qgars_cgroup_writes_total", "file"),
            "resets": rate("qgars_external_resets_total"),
            "releases": rate("qgars_floor_releases_total"),
            "errors": f"{rate('qgars_errors_total')} or 0 * count(qgars_info{NODE})",
        },
    ),
]

FLEET = {
    "Is it helping, and is it healthy?": headline(
        {"mean": f"avg(qgars_trust_lambda{NODE})", "lowest": f"min(qgars_trust_lambda{NODE})"},
        Panel(
            "Contention",
            "Nodes on which pods wait for the CPU. The others are left alone.",
            "none",
            {"contended": f"sum(qgars_contended{NODE})", "all": f"count(qgars_contended{NODE})"},
            {"decimals": 0},
        ),
    ),
    "Where": [
        Panel(
            "Nodes that wait most",
            "Cores' worth of time that pods spend waiting. Click a line to open its node.",
            "none",
            {"{{node}}": f"topk(10, max by (node) (qgars_cpu_wait_cores{NODE}))"},
            {"links": [NODE_LINK]},
        ),
        Panel(
            "Pods",
            "Pods that the agents manage, and those now below the kubelet's weight.",
            "none",
            {
                "managed": f"sum(qgars_managed_pods{NODE})",
                "lowered": f"sum(qgars_lowered_pods{NODE})",
            },
            {"decimals": 0},
        ),
        STATE,
    ],
    "Decisions": [LOWERED, SHARES, LOSSES],
    "Overhead": COST,
}

ONE_NODE = {
    "Is it helping, and is it healthy?": headline(
        {"λ": f"max(qgars_trust_lambda{NODE})"},
        Panel(
            "Contention",
            "Cores' worth of time that pods spend waiting, and whether that counts as contention.",
            "none",
            {
                "cores waiting": f"max(qgars_cpu_wait_cores{NODE})",
                "contended": f"max(qgars_contended{NODE})",
            },
        ),
    ),
    "Pods": [
        LOWERED,
        SHARES,
        Panel(
            "Backlog",
            "The 20 pods with the most backlog.",
            "none",
            per_pod("qgars_pod_backlog", "topk(20, {})"),
        ),
    ],
    "Agent": [
        LOSSES,
        STATE,
        Panel(
            "Age of the pod list",
            "Past `pod_list_max_age` the agent restores the node and stands down.",
            "s",
            {"age": f"max(qgars_pod_list_age_seconds{NODE})"},
        ),
    ],
    "Overhead": COST,
}


def dashboards() -> dict[str, dict]:
    return {
        "qgars-fleet": _dashboard("qgars-fleet", "Q-GARS / Fleet", FLEET, many_nodes=True),
        "qgars-node": _dashboard("qgars-node", "Q-GARS / Node", ONE_NODE, many_nodes=False),
    }


def _dashboard(uid: str, title: str, rows: dict[str, list[Panel]], *, many_nodes: bool) -> dict:
    panels = []
    for number, (heading, row) in enumerate(rows.items()):
        top, width = 9 * number, 24 // len(row)
        place = {"x": 0, "y": top, "w": 24, "h": 1}
        panels.append({"type": "row", "title": heading, "collapsed": False, "gridPos": place})
        for column, panel in enumerate(row):
            place = {"x": column * width, "y": top + 1, "w": width, "h": 8}
            panels.append(_time_series(panel) | {"gridPos": place})
    node = {
        "name": "node",
        "label": "Node",
        "type": "query",
        "datasource": SOURCE,
        "query": "label_values(qgars_info, node)",
        "refresh": 2,  # When the time range changes.
        "sort": 1,
        "multi": many_nodes,
        "includeAll": many_nodes,
        "allValue": ".+",
    }
    source = {"name": "datasource", "label": "Source", "type": "datasource", "query": "prometheus"}
    return {
        "uid": uid,
        "title": title,
        "tags": ["qgars"],
        "schemaVersion": 39,
        "graphTooltip": 1,
        "refresh": "30s",
        "time": {"from": "now-1h", "to": "now"},
        "links": [{"type": "dashboards", "tags": ["qgars"], "keepTime": True}],
        "templating": {"list": [source, node]},
        "panels": [{"id": number} | panel for number, panel in enumerate(panels, 1)],
    }


def _time_series(panel: Panel) -> dict:
    return {
        "type": "timeseries",
        "title": panel.title,
        "description": panel.description,
        "datasource": SOURCE,
        "fieldConfig": {"defaults": {"unit": panel.unit, "min": 0} | panel.options},
        "targets": [
            {"refId": chr(ord("A") + number), "expr": query, "legendFormat": legend}
            for number, (legend, query) in enumerate(panel.queries.items())
        ],
    }
