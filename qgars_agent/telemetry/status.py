"""The `/status` document: each pod's numbers, and in words what was done to it and why."""

from importlib.metadata import version
from itertools import compress
from typing import Any

from qgars_agent.cgroups.limitations import Limitation
from qgars_agent.config.model import Settings
from qgars_agent.kube.kubelet_weight import kubelet_weight
from qgars_agent.kube.pod import Pod
from qgars_agent.policy.reasons import Why
from qgars_agent.policy.roles import Role
from qgars_agent.policy.tree.model import IDLE
from qgars_agent.telemetry.snapshot import Snapshot
from qgars_agent.trial.document import trial_document

VERSION = version("qgars-agent")

Json = dict[str, Any]


def status_document(snapshot: Snapshot, settings: Settings) -> Json:
    pods = [_tracked_row(snapshot, index, settings) for index in range(len(snapshot.tracked))]
    if epoch := snapshot.epoch(settings):
        for row in compress(pods, epoch.lowered):
            row["lowered_for"] = epoch.favoured
    pods += [
        _row(pod, "skipped: finished" if pod.finished else "skipped: no cgroup found")
        for pod in snapshot.absent
    ]
    limitations = [each for each in Limitation if each in snapshot.limitations]
    blocked = next((each.meaning for each in limitations if each.blocks), None)
    return {
        "version": VERSION,
        "node": settings.node_name,
        "mode": settings.mode,
        "state": snapshot.state,
        "problem": snapshot.problem or blocked,
        "paused_by": list(snapshot.paused_by),
        "pause_problem": snapshot.pause_problem,
        "differs_from_kubelet": snapshot.differs_from_kubelet,
        "unrestored": snapshot.unrestored,
        "limitations": limitations,
        "limitation_details": [
            {"name": each, "blocks": each.blocks, "meaning": each.meaning, "remedy": each.remedy}
            for each in limitations
        ],
        "pod_source": snapshot.pod_source,
        "signal": "pressure" if snapshot.has_pressure else "usage only: no cpu.pressure files",
        "trust": snapshot.trust,
        "cpu_burst": settings.cpu_burst,
        "light_first": settings.light_first,
        "throttled_services": [_name(pod) for pod in snapshot.throttled_services()],
        "behind": [_name(pod) for pod in snapshot.behind()],
        "unmatched_rules": list(snapshot.unmatched_rules),
        "trial": trial_document(snapshot.trial) if snapshot.trial else None,
        "pods": pods,
    }


def _name(pod: Pod) -> str:
    return f"{pod.namespace}/{pod.name}"


def _row(pod: Pod, reason: str) -> Json:
    return {
        "namespace": pod.namespace,
        "name": pod.name,
        "uid": pod.uid,
        "qos": pod.qos,
        "role": pod.role,
        "role_evidence": pod.role_evidence,
        "sla_weight": pod.sla_weight,
        "managed": False,
        "backlog": None,
        "rank": None,
        "share": None,
        "kubelet_weight": kubelet_weight(pod.cpu_millis),
        "weight": None,
        "idle": False,
        "throttled": False,
        "burst": False,
        "in_the_way": None,
        "lowered_for": [],
        "reason": reason,
    }


def _tracked_row(snapshot: Snapshot, index: int, settings: Settings) -> Json:
    entry = snapshot.tracked[index]
    row = _row(entry.pod, _reason(snapshot, index, settings) + _notes(snapshot, index, settings))
    weight = snapshot.weights(index).in_force
    row |= {
        "weight": max(weight, 1),
        "idle": weight == IDLE,
        "throttled": snapshot.is_throttled(entry),
        "burst": snapshot.has_burst(entry),
    }
    if other := snapshot.in_the_way(index):
        row["in_the_way"] = _name(other)
        row["reason"] += f"; {_name(other)} keeps the burstable group from being lowered"
    if entry.skipped or (decision := snapshot.decision) is None:
        return row
    return row | {
        "managed": True,
        "backlog": float(decision.backlog[index]) if snapshot.has_pressure else None,
        "rank": int(decision.allocation.rank[index]) or None,
        "share": float(decision.allocation.shares[index]),
    }


def _reason(snapshot: Snapshot, index: int, settings: Settings) -> str:
    entry, decision = snapshot.tracked[index], snapshot.decision
    kubelet, in_force, wish = snapshot.weights(index)
    is_lowered, enforcing = in_force < kubelet, snapshot.is_enforcing(settings)
    if is_lowered and not (enforcing and wish < kubelet):
        outcome = "could not be" if snapshot.unrestored else "is being"
        return f"lowered: the kubelet's weight {outcome} restored"
    if entry.skipped or decision is None:
        return f"skipped: {entry.skipped or snapshot.state.replace('_', ' ')}"
    why = decision.why[index]
    if wish >= kubelet:
        return f"kept: {why}"
    if is_lowered:
        return f"lowered: {why}"
    if not enforcing:
        return f"would be lowered to {wish or 'idle'}: {why}"
    return f"kept: {snapshot.problem or 'its weight cannot go any lower'}"


def _notes(snapshot: Snapshot, index: int, settings: Settings) -> str:
    entry, decision = snapshot.tracked[index], snapshot.decision
    if decision is None or not decision.contended:
        return ""
    if entry.skipped:
        return f"; {Why.HURT}" if decision.why[index] is Why.HURT else ""
    if not entry.pod.gauge or decision.gauged[index] or decision.why[index] is Why.PINNED:
        return ""
    if entry.pod.role is Role.BATCH or not settings.queue_gauges:
        return "; its queue gauge is not used"
    return "; its queue gauge is stale or not believed"
