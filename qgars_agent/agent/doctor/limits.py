"""Naming the services that wait for their own CPU limit."""

import time
from pathlib import Path

from qgars_agent.agent.doctor.finding import Finding, Verdict, pod_names
from qgars_agent.cgroups import cgroupfs
from qgars_agent.cgroups.limitations import Limitation, missing_files
from qgars_agent.cgroups.subtree import Subtree
from qgars_agent.config.model import Settings
from qgars_agent.kube.pod import Pod
from qgars_agent.policy.roles import Role

_WATCH_SECONDS = 1.0
# A short watch misses a service that works in bursts, so its whole life counts too, if it has
# been throttled for this part of the time that it has run.
_OFTEN = 0.01


def cpu_limits(settings: Settings, pods: tuple[Pod, ...], cgroups: dict[str, Path]) -> Finding:
    """Pods of unknown role are named too, since many services declare no port."""
    services = [pod for pod in pods if pod.role is not Role.BATCH and pod.uid in cgroups]
    held = _throttled({pod: cgroups[pod.uid] for pod in services})
    if not held:
        return Finding(Verdict.OK, "no service waits for its own limit")
    detail = f"services that wait for their own limit: {pod_names(held)}"
    willing = [pod for pod in held if pod.may_burst and not pod.excluded]
    if not willing:
        return Finding(Verdict.OK, f"{detail}; cpu_burst covers none of them")
    if Limitation.NO_CPU_BURST in missing_files(cgroups.values()):
        remedy = "Raise their limits. cpu_burst cannot help: this kernel has no cpu.max.burst."
        return Finding(Verdict.WARN, detail, remedy)
    steps = []
    if not settings.cpu_burst:
        steps.append("Set cpu_burst to true, so that they save up unused quota, or raise limits.")
    if settings.mode == "observe":
        steps.append("cpu_burst writes nothing until mode is enforce or trial.")
    if unknown := [pod for pod in willing if pod.role is Role.UNKNOWN]:
        steps.append(f"For cpu_burst to cover {pod_names(unknown)}, set qgars/role to service.")
    if steps:
        return Finding(Verdict.WARN, detail, " ".join(steps))
    return Finding(Verdict.OK, f"{detail}; cpu_burst is on")


def _throttled(services: dict[Pod, Path]) -> list[Pod]:
    limited = {group: pod for pod, cgroup in services.items() for group in _limited(cgroup)}
    if not limited:
        return []
    before = {group: _totals(group)[0] for group in limited}
    time.sleep(_WATCH_SECONDS)
    held = set()
    for group, pod in limited.items():
        throttled, used = _totals(group)
        if throttled > min(before[group], _OFTEN * used):
            held.add(pod)
    return list(held)


def _limited(cgroup: Path) -> list[Path]:
    subtree = Subtree(cgroup)
    subtree.refresh()
    return [group for group in subtree.groups if cgroupfs.cpu_limit(group)]


def _totals(group: Path) -> tuple[int, int]:
    """Microseconds throttled, and used."""
    try:
        text = cgroupfs.read(group / "cpu.stat")
        return cgroupfs.field(text, b"throttled_usec "), cgroupfs.field(text, b"usage_usec ")
    except (OSError, ValueError):
        return 0, 0
