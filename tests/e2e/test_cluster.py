"""The real chart and image against a real kubelet. Any test also runs alone."""

import json
import time

import pytest
from kubernetes.utils import parse_quantity

from tests.e2e.cluster import NAMESPACE, CommandFailed, conditions, container, until

pytestmark = pytest.mark.timeout(2400)

# The kubelet's values for a request of 250m, and of 500m.
UNTOUCHED = {"cpu.weight": 10, "cpu.idle": 0, "memory.low": 0}
RESIZED = UNTOUCHED | {"cpu.weight": 20}


def is_lowered(values):
    return values["cpu.idle"] == 1 or values["cpu.weight"] < UNTOUCHED["cpu.weight"]


def await_lowered(node, pod):
    until(lambda: is_lowered(node.values_of(pod)), "the batch pod is lowered")


def reason(release, pod):
    rows = json.loads(release.run("qgars", "top", "--json"))["pods"]
    return next(row["reason"] for row in rows if row["uid"] == pod["metadata"]["uid"])


@pytest.fixture
def lowered(release, node, batch):
    """The batch pod, once a default install has lowered it."""
    release.apply()
    await_lowered(node, batch)
    return batch


def test_default_install_becomes_ready(release):
    release.apply()

    assert release.metric("qgars_info", mode="enforce") == 1
    assert (release.restarts("agent"), release.restarts("solver")) == (0, 0)


def test_agent_has_no_capability_and_cannot_exec_through_the_kubelet(release, cluster):
    release.apply()
    account = f"--as=system:serviceaccount:{NAMESPACE}:qgars"

    assert "CapEff:\t0000000000000000" in release.run("cat", "/proc/1/status")
    assert "yes" in cluster.kubectl("auth", "can-i", "get", "nodes", "--subresource=pods", account)
    with pytest.raises(CommandFailed, match=r"\nno\n"):
        cluster.kubectl("auth", "can-i", "get", "nodes", "--subresource=proxy", account)


def test_busy_pod_is_lowered_and_the_service_is_not(lowered, release, cluster, node):
    assert not is_lowered(node.values_of(cluster.ready_pod("app=service")))
    until(lambda: "lowered: always busy" in reason(release, lowered), "`qgars top` says why")


def test_metrics_are_scraped(lowered, release):
    name = lowered["metadata"]["name"]

    until(lambda: 0 < release.metric("qgars_pod_share", pod_name=name) < 1, "it has a share")
    until(lambda: release.metric("qgars_lowered_pods") >= 1, "it is counted")
    assert release.metric("qgars_managed_pods") >= 2
    assert 0 < release.metric("qgars_trust_lambda") <= 1
    assert release.metric("qgars_cgroup_writes_total") > 0


def test_a_pod_that_takes_all_the_free_cpu_still_schedules(lowered, cluster, node):
    selector = f"--field-selector=spec.nodeName={node.name},status.phase=Running"
    requested = sum(
        parse_quantity(each["resources"].get("requests", {}).get("cpu", 0))
        for pod in cluster.get("pods", "--all-namespaces", selector)["items"]
        for each in pod["spec"]["containers"]
    )
    described = cluster.get("node", node.name)
    free = parse_quantity(described["status"]["allocatable"]["cpu"]) - requested
    work = {"name": "work", "image": cluster.image, "command": ["sleep", "infinity"]}
    hostname = described["metadata"]["labels"]["kubernetes.io/hostname"]
    spec = {
        "nodeSelector": {"kubernetes.io/hostname": hostname},
        "terminationGracePeriodSeconds": 1,
        "containers": [work | {"resources": {"requests": {"cpu": str(free)}}}],
    }
    metadata = {"name": "newcomer", "labels": {"app": "newcomer"}}
    cluster.create({"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec})
    try:
        assert cluster.ready_pod("app=newcomer")["spec"]["nodeName"] == node.name
    finally:
        cluster.kubectl("delete", "pod", "newcomer")


def resize(cluster, pod, cpu):
    name = pod["metadata"]["name"]
    patch = {"spec": {"containers": [{"name": "work", "resources": {"requests": {"cpu": cpu}}}]}}
    cluster.kubectl("patch", "pod", name, "--subresource=resize", "--patch", json.dumps(patch))

    def is_done():
        now = cluster.get("pod", name)
        pending = {"PodResizePending", "PodResizeInProgress"} & conditions(now).keys()
        return not pending and container(now, "work")["resources"]["requests"]["cpu"] == cpu

    until(is_done, f"the resize to {cpu} completes")


def test_in_place_resize_completes_and_becomes_the_base(lowered, cluster, node):
    try:
        resize(cluster, lowered, "500m")
        await_lowered(node, lowered)
        node.pause()
        until(lambda: node.values_of(lowered) == RESIZED, "the new weight is restored")
    finally:
        resize(cluster, lowered, "250m")


def test_pause_restores_the_node_and_resuming_lowers_again(lowered, release, cluster, node):
    node.pause()
    until(lambda: release.metric("qgars_state", state="paused"), "the agent is paused")
    assert node.values_of(lowered) == UNTOUCHED
    events = ("events", "--namespace=default", f"--field-selector=involvedObject.name={node.name}")
    until(lambda: "Paused" in cluster.kubectl("get", *events), "the node has an Event for it")

    node.resume()
    await_lowered(node, lowered)


def test_agent_outlives_a_killed_sidecar(lowered, release, node):
    def fallbacks():
        return release.metric("qgars_solver_fallbacks_total")

    def solver_answers():
        missed, epochs = fallbacks(), release.metric("qgars_solve_seconds_count")
        time.sleep(5)
        return release.metric("qgars_solve_seconds_count") - epochs > 2 * (fallbacks() - missed)

    agent, solver = release.restarts("agent"), release.restarts("solver")
    absent = release.metric("qgars_solver_fallbacks_total", reason="absent")
    node.kill(release.pod(), "solver")

    until(lambda: release.restarts("solver") > solver, "the sidecar is back")
    assert release.metric("qgars_solver_fallbacks_total", reason="absent") > absent
    assert release.restarts("agent") == agent
    until(solver_answers, "the new sidecar ranks")
    await_lowered(node, lowered)


def test_killed_agent_does_not_mistake_its_values_for_the_kubelets(lowered, release, node):
    restarts = release.restarts("agent")
    node.kill(release.pod(), "agent")

    until(lambda: release.restarts("agent") > restarts, "the agent is back")
    assert container(release.pod(), "agent")["lastState"]["terminated"]["exitCode"] == 137
    await_lowered(node, lowered)
    node.pause()
    until(lambda: node.values_of(lowered) == UNTOUCHED, "the kubelet's values are back")


def test_uninstall_leaves_every_cgroup_as_the_kubelet_wants_it(
    lowered, release, node, before_install
):
    def changes():
        now = node.cgroups()
        return {
            path: now[path] for path, was in before_install.items() if now.get(path, was) != was
        }

    assert changes()
    release.uninstall()

    assert node.values_of(lowered) == UNTOUCHED
    # The Burstable group's weight counts the agent's own request until the kubelet's next pass.
    assert all(
        path.endswith(("burstable/cpu.weight", "burstable.slice/cpu.weight")) for path in changes()
    )
    until(lambda: not changes(), "the kubelet has weighed the Burstable group again")


def through_the_kubelet(node):
    # A self-signed kubelet keeps its CA beside its certificate, which names the node and no IP.
    authority = node.shell("cat /kubelet/kubelet.crt 2>/dev/null || true")
    return {"podSource": "kubelet", "kubelet": {"ca": authority}}


def test_kubelet_alone_is_enough(release, node, batch):
    release.apply(**through_the_kubelet(node))

    assert release.metric("qgars_pod_source", source="kubelet") == 1
    await_lowered(node, batch)


def test_upgrade_to_the_api_server_alone_and_to_observe_mode(release, node, batch):
    release.apply(**through_the_kubelet(node))
    await_lowered(node, batch)
    old = release.pod()["metadata"]["uid"]
    release.apply(podSource="api", mode="observe")

    assert release.pod()["metadata"]["uid"] != old
    assert release.metric("qgars_pod_source", source="api") == 1
    until(lambda: release.metric("qgars_lowered_pods"), "the agent would lower a pod")
    assert node.values_of(batch) == UNTOUCHED
    assert release.metric("qgars_cgroup_writes_total") == 0


def test_helm_test_and_doctor_pass(release, cluster):
    release.apply(podSource="api", mode="observe")  # As the last test left it: no rollout.

    assert "Succeeded" in cluster.helm("test", "qgars")
    assert "cgroup" in release.run("qgars", "doctor")
