"""The PromQL behind the dashboards."""

from enum import IntEnum

NODE = '{node=~"$node"}'
IN_NAMESPACE = 'pod_namespace=~"$namespace"'
POD = "node, pod_namespace, pod_name"
AGENTS = 'app_kubernetes_io_name="qgars"'
STARVED_BACKLOG = 3
MOST_LINES = 10


class Health(IntEnum):
    """What an agent is doing. Where several hold, the highest is shown."""

    CALM = 1
    CONTENDED = 2
    OBSERVING = 3
    GONE = 4
    PAUSED = 5
    STARTING = 6
    STANDING_DOWN = 7
    CANNOT_ACT = 8
    NOT_RESTORED = 9
    DOWN = 10


def of(metric: str, *matchers: str) -> str:
    return f"{metric}{{{', '.join([NODE[1:-1], *matchers])}}}"


def of_pods(metric: str, *matchers: str) -> str:
    """For a metric that has a series for each pod."""
    return of(metric, IN_NAMESPACE, 'pod_name=~"$pod"', *matchers)


def coded(cases: dict[int, str], by: str = "node") -> str:
    """The highest code whose query has a series."""
    ordered = sorted(cases.items(), reverse=True)
    return "(" + " or ".join(f"{code:d} * group by ({by}) ({q})" for code, q in ordered) + ")"


def labelled(query: str, label: str, text: str) -> str:
    return f'label_replace({query}, "{label}", "{text}", "", "")'


def with_pod(query: str) -> str:
    return f'label_join({query}, "pod", "/", "pod_namespace", "pod_name")'


def count(query: str, known: str = of("qgars_info")) -> str:
    """0 only where something is `known`: silence is no proof that all is well."""
    return f"count({query}) or 0 * count({known})"


def rate(counter: str, by: str = "", *matchers: str) -> str:
    grouping = f" by ({by}) " if by else ""
    return f"sum{grouping}(rate({of(counter, *matchers)}[$__rate_interval]))"


def quantile(level: float, histogram: str) -> str:
    return f"histogram_quantile({level}, {rate(f'{histogram}_bucket', 'le')})"


def by_node(metric: str, *matchers: str) -> str:
    return f"max by (node) ({of(metric, *matchers)})"


def by_pod(metric: str) -> str:
    return f"max by ({POD}) ({of_pods(metric)})"


def highest(query: str, rank_by: str | None = None) -> str:
    """The lines that peak highest in the time range. A plain topk picks anew at each step."""
    peak = f"max_over_time(({rank_by or query})[$__range:$__interval] @ end())"
    return f"({query}) and topk({MOST_LINES}, {peak})"


def of_agents(process_series: str) -> str:
    """Every program exports process_*; keep only the agents'."""
    return f"max by (node) ({process_series} and on (job, instance) {of('qgars_info')})"


def _in_state(state: str) -> str:
    return of("qgars_state", f'state="{state}"') + " == 1"


_DOWN = by_node("up", AGENTS) + " == 0"
_INFO = of("qgars_info")
HEALTH = coded(
    {
        Health.DOWN: _DOWN,
        Health.NOT_RESTORED: of("qgars_unrestored_values") + " > 0",
        Health.CANNOT_ACT: of("qgars_limitation", 'effect="blocks"') + " == 1",
        Health.STANDING_DOWN: _in_state("standing_down"),
        Health.STARTING: _in_state("starting"),
        Health.PAUSED: _in_state("paused"),
        Health.GONE: f"last_over_time({_INFO}[15m]) unless on (node) {_INFO}",
        Health.OBSERVING: of("qgars_info", 'mode="observe"'),
        Health.CONTENDED: _in_state("contended"),
        Health.CALM: _in_state("calm"),
    }
)
_LAST_INFO = f"topk by (node) (1, {_INFO} or on (node) last_over_time({_INFO}[1h]))"
AGENT_ROWS = f"{HEALTH} * on (node) group_left (mode, version) {_LAST_INFO} or on (node) {HEALTH}"


def _last_words(metric: str) -> str:
    """The series in the last scrape of each agent that is down, for an hour."""
    seen, alive = (f"max_over_time(timestamp({series})[1h:])" for series in (metric, _INFO))
    current = f"{seen} >= on (node) group_left () max by (node) ({alive})"
    return f"last_over_time({metric}[1h]) and ({current}) and on (node) ({_DOWN})"


_APPLIED = of_pods("qgars_pod_lowered_weight", 'applied="true"')
LOWERED = f"{_APPLIED} or ({_last_words(_APPLIED)})"
WOULD_BE_LOWERED = of_pods("qgars_pod_lowered_weight", 'applied="false"')
LOWERED_ROWS = with_pod(
    " or ".join(
        [
            labelled(_APPLIED, "status", "lowered"),
            labelled(_last_words(_APPLIED), "status", "stranded"),
            labelled(WOULD_BE_LOWERED, "status", "hypothetical"),
        ]
    )
)

HURT = f"last_over_time({of_pods('qgars_pod_hurt_timestamp_seconds')}[15m]) > time() - 900"
_NOT_BATCH = of_pods("qgars_pod_role", 'role!="batch"')
_BACKLOG = of_pods("qgars_pod_backlog")
STARVED = f"avg_over_time({_BACKLOG}[2m]) > {STARVED_BACKLOG} and on ({POD}) {_NOT_BATCH}"

# Each node tosses its own coins, so their margins add as independent errors do.
_LOW, _HIGH = (of(f"qgars_trial_wait_ratio_{end}") for end in ("low", "high"))
_MEAN = f"avg(ln({_HIGH} * {_LOW}) / 2)"
_MARGIN = f"sqrt(sum((ln({_HIGH} / {_LOW}) / 2) ^ 2)) / count({_HIGH})"
WAIT_RATIO = {
    "ratio": f"exp({_MEAN})",
    "95% from": f"exp({_MEAN} - {_MARGIN})",
    "to": f"exp({_MEAN} + {_MARGIN})",
}
LOST_MOST = of("qgars_trial_lost_most_wait_ratio", 'beyond_chance="true"')
