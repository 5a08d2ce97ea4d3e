"""Checks of what the agent learns from Kubernetes."""

import time
from collections.abc import Mapping

from qgars_agent.agent.doctor.finding import Finding, Verdict
from qgars_agent.config.in_force import InForce
from qgars_agent.config.model import Settings
from qgars_agent.kube.feed import PodFeed, PodList, SourceError
from qgars_agent.kube.pause import PauseWatch

_PAUSE_TIMEOUT = 15.0


def pod_source(settings: Settings) -> tuple[Finding, PodList | None]:
    errors: list[str] = []
    try:
        feed = PodFeed(settings, errors.append)
    except ValueError as error:
        remedy = "Give doctor the agent's settings; in the agent's container it has them already."
        return Finding(Verdict.FAIL, str(error), remedy), None
    try:
        listed = feed.fetch_once()
    except SourceError as error:
        return Finding(Verdict.FAIL, str(error), error.remedy), None
    finally:
        feed.stop()
    source = "the kubelet" if listed.source == "kubelet" else "the API server"
    detail = f"{len(listed.pods)} pods from {source}"
    if feed.fallback_reason:
        detail += f" ({feed.fallback_reason})"
    finding = Finding(Verdict.OK, detail)
    if faults := errors.count("bad_pod") + errors.count("bad_annotation"):
        detail += f"; bad annotations or malformed pods: {faults}"
        finding = Finding(Verdict.WARN, detail, "The agent's log names each pod and its fault.")
    elif settings.kubelet_skip_verify and listed.source == "kubelet":
        remedy = "Unset kubelet_skip_verify, and give kubelet_ca_file or use the API server."
        finding = Finding(Verdict.WARN, f"{detail}, whose certificate is not verified", remedy)
    return finding, listed


def rules(settings: Settings, listed: PodList | None) -> Finding:
    if not settings.rules:
        return Finding(Verdict.SKIP, "none are set")
    if listed is None:
        return Finding(Verdict.SKIP, "needs the pod list")
    if not listed.unmatched_rules:
        return Finding(Verdict.OK, "each matches a pod on this node")
    return Finding(
        Verdict.WARN,
        f"no pod on this node matches: {', '.join(listed.unmatched_rules)}",
        "Check the spelling in its `match`. If its pods run on other nodes, all is well.",
    )


def pool(in_force: InForce) -> Finding:
    if in_force.undecided:
        detail = "the node's labels are not known, so the agent writes nothing"
        return Finding(Verdict.FAIL, detail, "Let it watch its Node, by api_url and node_name.")
    return Finding(Verdict.OK, f"{in_force.pool or 'none'}, in mode {in_force.settings.mode}")


def node_watch(settings: Settings) -> tuple[Finding, bool, Mapping[str, str] | None]:
    """The pause switch, whether the kubelet may read pods' weights back, and the node's labels."""
    if not (settings.api_url and settings.node_name):
        return Finding(Verdict.SKIP, "needs api_url and node_name"), True, None
    try:
        watch = PauseWatch(settings, lambda kind: None)
    except ValueError as error:
        return Finding(Verdict.FAIL, str(error), "Correct that setting."), True, None
    watch.start()
    deadline = time.monotonic() + _PAUSE_TIMEOUT
    while not watch.known and time.monotonic() < deadline:
        time.sleep(0.02)
    watch.stop()
    return _pause_switch(settings, watch), watch.kubelet_reads_weights, watch.node_labels


def _pause_switch(settings: Settings, watch: PauseWatch) -> Finding:
    if fault := watch.error:
        return Finding(Verdict.FAIL, str(fault), fault.remedy)
    if not watch.known:
        return Finding(Verdict.FAIL, "the API server gave no answer", "Check api_url.")
    if "fleet" in watch.paused_by:
        return Finding(Verdict.WARN, "the fleet is paused", "To resume: kubectl qgars resume")
    if watch.paused_by:
        remedy = f"To resume: kubectl annotate node {settings.node_name} qgars/paused-"
        return Finding(Verdict.WARN, "this node is paused", remedy)
    return Finding(Verdict.OK, f"{settings.node_name} can be watched, and is not paused")
