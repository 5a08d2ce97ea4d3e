"""Gauges, worked out from the last snapshot at each scrape.

A pod's series leave with it, and what was not measured is absent: a 0 would pass for calm.
"""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from prometheus_client.core import Metric

from qgars_agent.cgroups.limitations import Limitation
from qgars_agent.config.model import Settings
from qgars_agent.history.epoch import NOT_RESTORED
from qgars_agent.policy.decision import Decision
from qgars_agent.policy.roles import Role
from qgars_agent.telemetry.families import POD_LABELS, by_label, family, gauge, one_hot, per_pod
from qgars_agent.telemetry.snapshot import Snapshot, State
from qgars_agent.telemetry.status import VERSION
from qgars_agent.telemetry.trial_gauges import trial_gauges


def snapshot_gauges(snapshot: Snapshot, settings: Settings) -> Iterator[Metric]:
    ratios = _weight_ratios(snapshot, observing=settings.mode == "observe")
    yield from _health(snapshot, settings)
    yield from _node(snapshot, ratios)
    yield _lowered(snapshot, settings)
    yield from _roles(snapshot)
    yield from _cpu_limits(snapshot)
    if decision := snapshot.decision:
        yield from _decision(snapshot, decision, ratios)
        if snapshot.has_pressure:
            yield from _waiting(snapshot, decision)
    if snapshot.trial:
        yield from trial_gauges(snapshot.trial)


def _health(snapshot: Snapshot, settings: Settings) -> Iterator[Metric]:
    info = (VERSION, settings.mode, settings.node_name or "")
    yield family("info", "Always 1.", ("version", "mode", "node"), [(info, 1)])
    yield gauge("light_first", "1 if that setting is on.", settings.light_first)
    yield one_hot("state", "What the agent is doing.", "state", State, snapshot.state)
    yield one_hot(
        "pod_source", "Where pods come from.", "source", ["kubelet", "api"], snapshot.pod_source
    )
    if snapshot.pod_list_age is not None:
        yield gauge("pod_list_age_seconds", "Age of the pod list.", snapshot.pod_list_age)
    yield family(
        "limitation",
        "1 while this keeps the agent from acting, or makes it act with less.",
        ("limitation", "effect"),
        (
            ((each, "blocks" if each.blocks else "weakens"), each in snapshot.limitations)
            for each in Limitation
        ),
    )
    yield gauge("unrestored_values", "Values that could not be restored.", snapshot.unrestored)
    unmatched = {rule.name: rule.name in snapshot.unmatched_rules for rule in settings.rules}
    yield by_label(
        "rule_unmatched", "1 if the rule matches no pod on this node.", "rule", unmatched
    )


def _weight_ratios(snapshot: Snapshot, *, observing: bool) -> list[float]:
    """An observer reports what it would write, to show who would be lowered."""
    weights = map(snapshot.weights, range(len(snapshot.tracked)))
    return [(each.wish if observing else each.in_force) / each.kubelet for each in weights]


def _node(snapshot: Snapshot, ratios: list[float]) -> Iterator[Metric]:
    managed = len(_managed(snapshot)) if snapshot.decision else 0
    lowered = sum(ratio < 1 for ratio in ratios)
    yield gauge("trust_lambda", "λ, the trust in the ranked prior.", snapshot.trust)
    yield gauge("managed_pods", "Pods that the agent does not skip.", managed)
    yield gauge("lowered_pods", "Pods whose weight is below the kubelet's.", lowered)


def _lowered(snapshot: Snapshot, settings: Settings) -> Metric:
    enforcing, rows = snapshot.is_enforcing(settings), {}
    for index, entry in enumerate(snapshot.tracked):
        kubelet, in_force, wish = snapshot.weights(index)
        applied = in_force < kubelet
        wanted = snapshot.decision if wish < kubelet and applied == enforcing else None
        if applied or wanted:
            reason = wanted.why[index] if wanted else NOT_RESTORED
            labels = (entry.pod.role, reason, str(kubelet), str(applied).lower())
            rows[entry.pod.namespace, entry.pod.name] = labels, in_force if applied else wish
    return family(
        "pod_lowered_weight",
        "The weight of a pod that is lowered, or would be if `applied` is false; 0 is idle.",
        (*POD_LABELS, "role", "reason", "kubelet_weight", "applied"),
        (((*name, *labels), weight) for name, (labels, weight) in rows.items()),
    )


def _decision(snapshot: Snapshot, decision: Decision, ratios: list[float]) -> Iterator[Metric]:
    losses = dict(zip(("prior", "baseline"), decision.losses, strict=True))
    yield gauge("contended", "1 while pods fight for CPU.", decision.contended)
    behind = len(snapshot.behind())
    yield gauge("behind_pods", "Services that light_first puts behind, or would if on.", behind)
    yield by_label("shadow_loss", "Last loss, 0 to 1.", "expert", losses)
    pods, managed = [entry.pod for entry in snapshot.tracked], _managed(snapshot)
    for name, text, values in (
        ("share", "The pod's mixed share θ.", decision.allocation.shares.tolist()),
        ("weight_ratio", "Its weight over the kubelet's; 0 is idle.", ratios),
        ("sla_weight", "The pod's SLA weight ω.", [pod.sla_weight for pod in pods]),
    ):
        yield per_pod(name, text, ((pods[index], values[index]) for index in managed))


def _waiting(snapshot: Snapshot, decision: Decision) -> Iterator[Metric]:
    cores = float(decision.waiting_cores.sum())
    yield gauge("cpu_wait_cores", "Cores' worth of work that waits, throttling aside.", cores)
    if managed := _managed(snapshot):
        # np.percentile gives the same, but imports another megabyte of numpy.
        places = np.linspace(0, 1, len(managed))
        p95 = float(np.interp(0.95, places, np.sort(decision.backlog[managed])))
        yield gauge("backlog_p95", "95th percentile of the managed pods' backlog.", p95)
    pods = (entry.pod for entry in snapshot.tracked)
    backlogs = list(zip(pods, decision.backlog.tolist(), strict=True))
    yield per_pod("backlog", "Seconds waited for a CPU for each second run.", backlogs)
    worst: dict[str, float] = {}
    for pod, backlog in backlogs:
        worst[pod.role] = max(worst.get(pod.role, 0.0), backlog)
    yield by_label("backlog_max", "The largest backlog of any pod.", "role", worst)


def _managed(snapshot: Snapshot) -> list[int]:
    return [index for index, entry in enumerate(snapshot.tracked) if entry.skipped is None]


def _roles(snapshot: Snapshot) -> Iterator[Metric]:
    pods = [pod for pod in snapshot.absent if not pod.finished]
    pods += [entry.pod for entry in snapshot.tracked]
    counts = Counter(pod.role for pod in pods)
    yield by_label(
        "pods", "Pods that have not finished.", "role", {role: counts[role] for role in Role}
    )
    by_name = {(pod.namespace, pod.name): pod for pod in pods}
    yield family(
        "pod_role",
        "Always 1.",
        (*POD_LABELS, "role", "evidence"),
        (((*name, pod.role, pod.role_evidence), 1) for name, pod in by_name.items()),
    )


def _cpu_limits(snapshot: Snapshot) -> Iterator[Metric]:
    throttled = snapshot.throttled_services()
    bursting = [entry.pod for entry in snapshot.tracked if snapshot.has_burst(entry)]
    if snapshot.decision:
        yield gauge("throttled_services", "Services that wait for their own limit.", len(throttled))
    yield gauge("burst_pods", "Pods that the agent has given a burst.", len(bursting))
    yield per_pod("throttled", "1 for each throttled service.", ((pod, 1) for pod in throttled))
    yield per_pod("burst", "1 for each pod that has a burst.", ((pod, 1) for pod in bursting))
