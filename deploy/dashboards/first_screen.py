"""The panels that answer an on-call engineer's four questions, in the order that they are asked."""

from deploy.dashboards import queries as q
from deploy.dashboards.grafana import BAD, DOUBTFUL, GOOD, PASSIVE, PLAIN, Column, figure, listing
from deploy.dashboards.queries import Health, of

HEALTH_WORDS = {
    Health.CALM: ("Calm", "dark-green"),
    Health.CONTENDED: ("Acting", GOOD),
    Health.OBSERVING: ("Observing", PASSIVE),
    Health.GONE: ("Gone", "gray"),
    Health.PAUSED: ("Paused", "purple"),
    Health.STARTING: ("Starting", "yellow"),
    Health.STANDING_DOWN: ("Standing down", DOUBTFUL),
    Health.CANNOT_ACT: ("Cannot act", "dark-orange"),
    Health.NOT_RESTORED: ("Not restored", "dark-red"),
    Health.DOWN: ("DOWN", BAD),
}
VERDICT_WORDS = {
    "too_early": ("Too early", PLAIN),
    "no_difference": ("No difference", PASSIVE),
    "less_wait": ("Less wait", GOOD),
    "more_wait": ("MORE wait", BAD),
}
NODE_COLUMN = Column("Node", 355)
NO_TRIAL = "No trial"


def _agents_in(title: str, description: str, first: Health, last: Health, steps: dict):
    query = q.count(f"{q.HEALTH} >= {first:d} <= {last:d}", known=q.HEALTH)
    return figure(title, description, query, steps=steps, absent="No agent").span(3)


def agent_counts() -> list:
    return [
        _agents_in(
            "Down",
            "Agents that do not answer, or cannot restore. Their pods may stay lowered.",
            *(Health.NOT_RESTORED, Health.DOWN, {None: GOOD, 1: BAD}),
        ),
        _agents_in(
            "Not acting",
            "Agents that are paused, starting, standing down or unable to act.",
            *(Health.PAUSED, Health.CANNOT_ACT, {None: GOOD, 1: DOUBTFUL}),
        ),
        _agents_in(
            "Observing",
            "Agents in observe mode. They write nothing.",
            *(Health.OBSERVING, Health.OBSERVING, {None: PLAIN, 1: PASSIVE}),
        ),
        _agents_in(
            "Working",
            "Agents that act under contention, or leave a calm node alone.",
            *(Health.CALM, Health.CONTENDED, {None: PLAIN, 1: GOOD}),
        ),
    ]


def one_agent() -> list:
    return [
        figure(
            "Agent on $node",
            "A killed agent restores nothing until it starts again.",
            q.HEALTH,
            words=HEALTH_WORDS,
            absent="No agent",
        ).span(12)
    ]


def pod_counts() -> list:
    return [
        figure(
            "Pods hurt",
            "Pods that restarted, failed or lost readiness while lowered, in the last 15 minutes.",
            q.count(q.HURT),
            steps={None: GOOD, 1: BAD},
        ).span(3),
        figure(
            "Starved",
            f"Pods, other than batch, with a backlog over {q.STARVED_BACKLOG} for two minutes.",
            q.count(q.STARVED, known=of("qgars_backlog_max")),
            steps={None: GOOD, 1: DOUBTFUL},
        ).span(3),
        figure(
            "Lowered",
            "Pods below the kubelet's weight, with those that a dead agent last reported.",
            q.count(q.LOWERED),
        ).span(3),
        figure(
            "Would lower",
            "Pods that would be lowered, in observe mode or while a trial is off.",
            q.count(q.WOULD_BE_LOWERED),
            steps={None: PLAIN, 1: PASSIVE},
        ).span(3),
    ]


def tables() -> list:
    troubles = {
        2: ("Hurt", BAD),
        1: ("Starved", DOUBTFUL),
    }
    statuses = {
        "stranded": ("Lowered, agent down", BAD),
        "lowered": ("Lowered", PLAIN),
        "hypothetical": ("Would be lowered", PASSIVE),
    }
    return [
        listing(
            "Is every agent up and acting?",
            "Worst first. Gone: seen in the last 15 minutes, and no longer a scrape target.",
            [q.AGENT_ROWS],
            {
                "node": NODE_COLUMN,
                "Value": Column("State", words=HEALTH_WORDS),
                "mode": Column("Mode", 80),
                "version": Column("Version", 80),
            },
            absent="Prometheus scrapes no agent",
            worst_first="Value",
        ).span(12),
        listing(
            "Is anybody hurt?",
            "Hurt: restarted, failed or lost readiness while lowered, in the last 15 minutes. "
            f"Starved: not batch, and waits over {q.STARVED_BACKLOG} times as long as it runs.",
            [q.with_pod(q.coded({2: q.HURT, 1: q.STARVED}, by=q.POD))],
            {"node": NODE_COLUMN, "pod": Column("Pod"), "Value": Column("What", 90, troubles)},
            absent="No agent reports a hurt or starved pod",
            worst_first="Value",
        ).span(12),
        listing(
            "Who is lowered now, where, and why?",
            "For an hour after an agent goes down, the pods that it last reported are listed too.",
            [q.LOWERED_ROWS],
            {
                "node": NODE_COLUMN,
                "pod": Column("Pod", 280),
                "status": Column("Status", 175, statuses),
                "role": Column("Role", 85),
                "Value": Column("Weight", 80, {0: ("idle", PLAIN)}),
                "kubelet_weight": Column("Kubelet's", 90),
                "reason": Column("Why"),
            },
            absent="No agent reports a lowered pod",
            worst_first="status",
        ).span(24),
    ]


def trial_result() -> list:
    low, high = q.WAIT_RATIO["95% from"], q.WAIT_RATIO["to"]
    cases = {
        "too_early": of("qgars_trial_periods"),
        "no_difference": high,
        "less_wait": f"{high} < 1",
        "more_wait": f"{low} > 1",
    }
    return [
        figure(
            "Is it helping?",
            "The verdict of `mode: trial`, over the nodes that have a result. "
            "CPU wait is not request latency.",
            q.coded(dict(enumerate(cases.values())), by=""),
            words={code: VERDICT_WORDS[name] for code, name in enumerate(cases)},
            absent=NO_TRIAL,
        ).span(4),
        figure(
            "Services' wait, on over off",
            "Under 1, services wait less with Q-GARS on. The geometric mean of the nodes.",
            q.WAIT_RATIO,
            absent="-",
            decimals=2,
        ).span(7),
        figure(
            "Batch CPU kept",
            "The CPU that batch work got, on over off: the mean of the nodes that have some.",
            f"avg({of('qgars_trial_batch_ratio')})",
            absent="-",
        )
        .unit("percentunit")
        .span(4),
        figure(
            "Service that lost most, on over off",
            "Shown only if its longer wait is beyond chance.",
            {"{{pod_namespace}}/{{pod_name}} on {{node}}": f"topk(1, {q.LOST_MOST})"},
            steps={None: DOUBTFUL, 2: BAD},
            absent="-",
            decimals=2,
        ).span(9),
    ]
