"""The rows below the first screen. A graph with a line for each node shows the ten worst."""

from deploy.dashboards import queries as q
from deploy.dashboards.first_screen import HEALTH_WORDS, NO_TRIAL, NODE_COLUMN, VERDICT_WORDS
from deploy.dashboards.grafana import (
    BAD,
    DOUBTFUL,
    PASSIVE,
    PLAIN,
    Column,
    graph,
    listing,
    timeline,
)
from deploy.dashboards.queries import by_node, by_pod, highest, of

ROLE_COLOURS = {"service": PASSIVE, "batch": "purple", "unknown": "yellow"}
POD_NAME = "{{pod_namespace}}/{{pod_name}}"


def over_time(*, many_nodes: bool) -> list:
    trust = by_node("qgars_trust_lambda")
    return [
        timeline("State", "What each agent was doing.", highest(q.HEALTH), HEALTH_WORDS)
        .height(7 if many_nodes else 4)
        .span(24),
        graph(
            "Trust λ",
            "Near 1, the rank sets the shares, which says that it does no harm, not that it "
            "helps. Near 0, shares follow the requests. It moves only under contention.",
            {"{{node}}": highest(trust, rank_by=f"-{trust}")},
        ).span(8),
        graph(
            "Backlog, p95",
            "Seconds waited for a CPU for each second run: the 95th percentile of a node's pods.",
            {"{{node}}": highest(by_node("qgars_backlog_p95"))},
            absent="Not measured",
        ).span(8),
        graph(
            "Backlog of the worst service",
            "One starved service among forty shows here, though not in the p95.",
            {"{{node}}": highest(by_node("qgars_backlog_max", 'role!="batch"'))},
            line_at=q.STARVED_BACKLOG,
            absent="Not measured",
        ).span(8),
    ]


def trial() -> list:
    ratio, low, high = q.WAIT_RATIO.values()
    figures = {
        "Wait": "wait_ratio",
        "95% from": "wait_ratio_low",
        "to": "wait_ratio_high",
        "Batch CPU": "batch_ratio",
    }
    return [
        graph(
            "Wait, on over off",
            "On over off, with its 95% interval. Below the dashed line is a gain.",
            {"ratio": ratio, "low": low, "high": high},
            top=1.2,
            colours={"ratio": PASSIVE, "low": "gray", "high": "gray"},
            line_at=1,
            absent=NO_TRIAL,
        ).span(5),
        listing(
            "Each node's trial",
            "On over off. With no true effect, about one node in 20 shows a difference by chance.",
            [
                *(by_node(f"qgars_trial_{name}") for name in figures.values()),
                f"max by (node, verdict) ({of('qgars_trial_verdict')} == 1)",
                f"max by (node, pod) ({q.with_pod(q.LOST_MOST)})",
            ],
            {
                "node": NODE_COLUMN,
                "verdict": Column("Verdict", 120, VERDICT_WORDS),
                **{
                    f"Value #{letter}": Column(heading, 95, decimals=2)
                    for letter, heading in zip("ABCD", figures, strict=True)
                },
                "pod": Column("Lost most"),
            },
            absent=NO_TRIAL,
            worst_first="Value #A",
        )
        .height(8)
        .span(19),
    ]


def contention() -> list:
    behind = by_node("qgars_behind_pods")
    return [
        graph(
            "Work that waits",
            "An estimate in cores, throttling aside. A gap means that nothing was measured.",
            {"{{node}}": highest(by_node("qgars_cpu_wait_cores"))},
            absent="Not measured",
        ).span(6),
        graph(
            "Episodes",
            "Pods newly lowered, a minute. It counts Jobs that no scrape saw: "
            "`kubectl qgars why` tells of each.",
            {
                legend: f"60 * {q.rate('qgars_lowered_episodes_total', '', applied)}"
                for legend, applied in (
                    ("lowered", 'applied="true"'),
                    ("would be", 'applied="false"'),
                )
            },
            colours={"lowered": PASSIVE, "would be": "gray"},
        ).span(6),
        graph(
            "Pods by role",
            "`qgars top` gives the evidence for each pod's role.",
            {"{{role}}": f"sum by (role) ({of('qgars_pods')})"},
            top=5,
            colours=ROLE_COLOURS,
        )
        .decimals(0)
        .span(6),
        graph(
            "Where light_first would help",
            "Heavy services that it would put behind lighter ones, on nodes where it is off.",
            {"{{node}}": highest(f"{behind} > 0 and {by_node('qgars_light_first')} == 0")},
            top=5,
        )
        .decimals(0)
        .span(6),
    ]


def pods(*, many_nodes: bool) -> list:
    legend = POD_NAME + " on {{node}}" * many_nodes
    panels = [
        graph(title, description, {legend: query}, unit=unit).span(8 if many_nodes else 6)
        for title, description, query, unit in (
            (
                "Backlog",
                "Seconds waited for a CPU for each second run.",
                highest(by_pod("qgars_pod_backlog")),
                "none",
            ),
            (
                "Shares",
                "The largest shares of the node's CPU that the agent aims for.",
                highest(by_pod("qgars_pod_share")),
                "percentunit",
            ),
            (
                "Weight taken away",
                "Of the kubelet's weight; 100% is cpu.idle. In observe mode, what would be taken.",
                highest(f"1 - {by_pod('qgars_pod_weight_ratio')} > 0"),
                "percentunit",
            ),
        )
    ]
    if many_nodes:
        return panels
    return [
        *panels,
        graph(
            "Shadow losses",
            "Hedge's loss for the ranked shares (prior) and for the shares by request (baseline). "
            "λ moves towards the lower one.",
            {"{{expert}}": f"max by (expert) ({of('qgars_shadow_loss')})"},
            top=0.1,
            colours={"prior": PASSIVE, "baseline": "gray"},
        ).span(6),
    ]


def problems() -> list:
    limitation = f"max by (node, limitation, effect) ({of('qgars_limitation')} == 1)"
    effects = {"blocks": ("Cannot act", BAD), "weakens": ("Acts with less", DOUBTFUL)}
    burst = f"{by_pod('qgars_pod_throttled')} + {by_pod('qgars_pod_burst')}"
    return [
        listing(
            "Limitations",
            "`kubectl qgars status` gives the remedy.",
            [limitation],
            {
                "node": NODE_COLUMN,
                "limitation": Column("Limitation"),
                "effect": Column("Effect", words=effects),
            },
            absent="None",
            worst_first="node",
        ).span(12),
        listing(
            "Throttled services",
            "They waited for their own CPU limit in the last minute, which no weight helps.",
            [q.with_pod(f"{burst} or {by_pod('qgars_pod_throttled')}")],
            {
                "node": NODE_COLUMN,
                "pod": Column("Pod"),
                "Value": Column("Burst", 80, {1: ("no", PLAIN), 2: ("yes", PLAIN)}),
            },
            absent="None",
            worst_first="node",
        ).span(12),
        *(
            graph(
                title,
                description,
                {legend: highest(f"{query} > 0")},
                unit="ops",
                top=0.1,
                shades_of=BAD,
            )
            .show_points("auto")
            .span(12)
            for title, description, legend, query in (
                (
                    "Errors",
                    "The agent's log names the cause.",
                    "{{node}}: {{kind}}",
                    q.rate("qgars_errors_total", "node, kind"),
                ),
                (
                    "Solver fallbacks",
                    "Calls to the solver that failed, so that a sort stood in.",
                    "{{node}}: {{reason}}",
                    q.rate("qgars_solver_fallbacks_total", "node, reason"),
                ),
            )
        ),
    ]


def overhead() -> list:
    cpu = f"rate({of('process_cpu_seconds_total')}[$__rate_interval])"
    return [
        graph(
            "Epoch and solver time, p99",
            "An epoch far above its CPU time means that the agent itself waits for a CPU.",
            {
                "epoch": q.quantile(0.99, "qgars_epoch_seconds"),
                "its CPU time": q.quantile(0.99, "qgars_epoch_cpu_seconds"),
                "solver": q.quantile(0.99, "qgars_solve_seconds"),
            },
            unit="s",
            top=0.01,
            colours={"epoch": PASSIVE, "its CPU time": "gray", "solver": "purple"},
        ).span(8),
        graph(
            "Agent CPU",
            "Cores, without the solver.",
            {"{{node}}": highest(q.of_agents(cpu))},
            top=0.05,
        ).span(8),
        graph(
            "Agent memory",
            "Resident, without the solver.",
            {"{{node}}": highest(q.of_agents(of("process_resident_memory_bytes")))},
            unit="bytes",
        ).span(8),
        graph(
            "Writes",
            "A calm node gets none. A reset is another program writing over the agent; "
            "a release gives a lowered pod its weight back, to honour its request.",
            {
                "{{file}}": q.rate("qgars_cgroup_writes_total", "file"),
                "resets": q.rate("qgars_external_resets_total"),
                "releases": q.rate("qgars_floor_releases_total"),
            },
            unit="ops",
            colours={
                "cpu.weight": PASSIVE,
                "memory.low": "gray",
                "cpu.max.burst": "yellow",
                "resets": DOUBTFUL,
                "releases": "purple",
            },
        ).span(12),
        graph(
            "Age of the pod list",
            "Past `pod_list_max_age` the agent restores the node and stands down.",
            {"{{node}}": highest(by_node("qgars_pod_list_age_seconds"))},
            unit="s",
            top=10,
        ).span(12),
    ]
