"""The default install, and then the same without its sidecar. Any test also runs alone."""

import json
import time

import pytest
import yaml

from qgars_agent.policy.reasons import Why
from tests.deploy.tools import CHART, CHECKOUT
from tests.e2e.batch import UNTOUCHED, is_lowered
from tests.e2e.cluster import NAMESPACE, CommandFailed, container, until
from tests.e2e.pods import bare_pod, busy_server, controller_of
from tests.e2e.release import AGENTS, NO_SIDECAR, total

pytestmark = pytest.mark.timeout(2400)

# Twice `busy_after`, in which a busy pod of no known role would be lowered.
WATCH_SECONDS = 20


def test_installing_on_a_full_node_evicts_nothing(release, cluster, node):
    def staying():
        pods = cluster.get("pods", "--selector=app")["items"]
        return {p["metadata"]["uid"] for p in pods if "deletionTimestamp" not in p["metadata"]}

    def refused_for_lack_of_cpu():
        return [
            pod
            for pod in cluster.get("pods", "--selector", AGENTS)["items"]
            for condition in pod["status"].get("conditions", ())
            if "Insufficient cpu" in condition.get("message", "")
        ]

    release.uninstall()
    with cluster.running(bare_pod("filler", node.free_cpu())):
        before = staying()
        release.install(CHART)
        (agent,) = until(refused_for_lack_of_cpu, "the scheduler has found no room")

        assert "preemptionPolicy=Never" in json.dumps(agent["status"])
        assert "nominatedNodeName" not in agent["status"]
        assert staying() == before
    release.await_rollout({})

    assert release.pod()["metadata"]["uid"] == agent["metadata"]["uid"]


def test_default_install_becomes_ready(release):
    release.apply()

    assert release.metric("qgars_info", mode="enforce") == 1
    assert (release.restarts("agent"), release.restarts("solver")) == (0, 0)


def test_a_self_signed_kubelet_is_no_error(release, cluster, node):
    if not node.self_signed_certificate():
        pytest.skip("this kubelet did not sign its own certificate")
    release.apply()

    assert release.metric("qgars_pod_source", source="api") == 1
    assert release.metric("qgars_errors_total", kind="tls") == 0
    log = cluster.kubectl("logs", release.pod()["metadata"]["name"])
    assert log.count("pod source is the API server") == 1
    assert "PodSourceFallback" not in node.events()


def test_agent_has_no_capability_and_cannot_exec_through_the_kubelet(release, cluster):
    release.apply()
    account = f"--as=system:serviceaccount:{NAMESPACE}:qgars"

    assert "CapEff:\t0000000000000000" in release.run("cat", "/proc/1/status")
    assert "yes" in cluster.kubectl("auth", "can-i", "get", "nodes", "--subresource=pods", account)
    with pytest.raises(CommandFailed, match=r"\nno\n"):
        cluster.kubectl("auth", "can-i", "get", "nodes", "--subresource=proxy", account)


def test_helm_test_doctor_and_top_work(release, cluster):
    release.apply()

    assert "Succeeded" in cluster.helm("test", "qgars")
    assert "cgroup" in release.run("qgars", "doctor")
    rows = json.loads(release.run("qgars", "top", "--json"))["pods"]
    assert {"service", "batch"} <= {row["role"] for row in rows}


def test_agent_outlives_a_killed_sidecar(release, batch, node):
    def absences():
        return total(release.samples(pod), "qgars_solver_fallbacks_total", reason="absent")

    def answers():
        samples = release.samples(pod)
        missed = total(samples, "qgars_solver_fallbacks_total")
        return total(samples, "qgars_solve_seconds_count") - missed

    release.apply()
    pod = release.pod()
    agent, solver = release.restarts("agent"), release.restarts("solver")
    batch.await_lowered()
    absent = absences()
    node.kill(pod, "solver")
    until(lambda: absences() > absent, "the agent has missed the sidecar")
    batch.rest()

    until(lambda: release.restarts("solver") > solver, "the sidecar is back")
    assert release.restarts("agent") == agent
    # A scrape between the updates of the two counters is off by one.
    enough = answers() + 2
    batch.await_lowered()
    until(lambda: answers() >= enough, "the new sidecar ranks")


def test_a_job_is_lowered_and_a_busy_deployment_with_a_port_is_not(release, batch, cluster, node):
    release.apply(settings=NO_SIDECAR)
    service = cluster.ready_pod("app=service")

    with cluster.running(controller_of(busy_server("busy", "100m"))) as busy:
        batch.await_lowered()
        end = time.monotonic() + WATCH_SECONDS
        while time.monotonic() < end:
            assert not is_lowered(node.values_of(busy))
            assert not is_lowered(node.values_of(service))
            time.sleep(1)

        # Beside so busy a service, the Job's request holds its weight up from time to time.
        expected = {f"lowered: {why}" for why in (Why.BATCH, Why.PARTLY_OWED)}
        until(lambda: release.reason_for(batch.pod) in expected, "the agent says why")
        assert release.reason_for(busy) == f"kept: {Why.SERVICE}"


def test_metrics_are_scraped(lowered, release):
    name = lowered.pod["metadata"]["name"]

    until(lambda: 0 < release.metric("qgars_pod_share", pod_name=name) < 1, "it has a share")
    until(lambda: release.metric("qgars_lowered_pods") >= 1, "it is counted")
    assert release.metric("qgars_managed_pods") >= 2
    assert 0 < release.metric("qgars_trust_lambda") <= 1
    assert release.metric("qgars_cgroup_writes_total") > 0


def test_a_pod_that_takes_all_the_free_cpu_still_schedules(lowered, cluster, node):
    with cluster.running(bare_pod("newcomer", node.free_cpu())) as newcomer:
        assert newcomer["spec"]["nodeName"] == node.name


def test_in_place_resize_completes_and_becomes_the_base(lowered, cluster, node):
    try:
        cluster.resize(lowered.pod, "requests", "200m")
        lowered.await_lowered(kubelet_weight=8)
        node.pause()
        until(lambda: lowered.values() == UNTOUCHED | {"cpu.weight": 8}, "the new weight is back")
    finally:
        cluster.resize(lowered.pod, "requests", "100m")


def test_pause_restores_the_node_and_resuming_lowers_again(lowered, release, node):
    node.pause()
    until(lambda: release.metric("qgars_state", state="paused"), "the agent is paused")
    assert lowered.values() == UNTOUCHED
    until(lambda: "Paused" in node.events(), "the node has an Event for it")

    node.resume()
    lowered.await_lowered()


def test_the_watchdog_restores_after_a_frozen_loop(lowered, release, cluster, node):
    def taken_over():
        log = cluster.kubectl("logs", agent["metadata"]["name"])
        return [json.loads(line) for line in log.splitlines() if "the watchdog took over" in line]

    def stalls():
        return total(release.samples(agent), "qgars_watchdog_restarts_total", cause="stalled")

    agent = release.pod()
    restarts, earlier, counted = release.restarts("agent"), len(taken_over()), stalls()
    node.freeze_loop(agent)
    # With no contention, the next loop cannot lower the Job before the test has looked.
    lowered.rest()

    line, *_ = until(lambda: taken_over()[earlier:], "the watchdog has taken over")
    assert (line["restored"] > 0, line["unrestored"]) == (True, [])
    assert lowered.values() == UNTOUCHED
    until(lambda: stalls() > counted, "the new loop counts it")
    until(lambda: "LoopRestarted" in node.events(), "the node has an Event for it")
    lowered.await_lowered()
    assert release.restarts("agent") == restarts


def freeze_while_lowering(agent, batch, node):
    """Stop the agent at a moment when it has the Job lowered."""

    def caught():
        node.freeze(agent)
        time.sleep(1)
        if is_lowered(batch.values()):
            return True
        node.freeze(agent, False)
        return False

    until(caught, "the agent is stopped with the Job lowered")
    batch.rest()


def test_killed_agent_does_not_mistake_its_values_for_the_kubelets(lowered, release, node):
    agent = release.pod()
    restarts = container(agent, "agent")["restartCount"]
    freeze_while_lowering(agent, lowered, node)
    node.kill(agent, "agent")
    node.freeze(agent, False)

    until(lambda: release.restarts("agent") > restarts, "the agent is back")
    assert container(release.pod(), "agent")["lastState"]["terminated"]["exitCode"] == 137
    lowered.await_lowered()
    node.pause()
    until(lambda: lowered.values() == UNTOUCHED, "the kubelet's values are back")


def test_emergency_restore_after_a_sigkill_and_a_forced_delete(lowered, release, cluster, node):
    # With no DaemonSet there is no successor, and a frozen agent cannot act on SIGTERM.
    agent = release.pod()
    release.installed = None
    cluster.kubectl("delete", "daemonset", "qgars", "--cascade=orphan")
    freeze_while_lowering(agent, lowered, node)
    cluster.kubectl("delete", "pod", agent["metadata"]["name"], "--force", "--grace-period=0")
    node.shell(f"echo 1 | tee {node.cgroup_of(agent)}/cgroup.kill || true")  # Unless it is gone.
    node.shell(f"echo 0 | tee {node.cgroup_of(agent)}/cgroup.freeze || true")
    release.uninstall()
    until(lambda: not node.read(f"{node.cgroup_of(agent)}/*/cgroup.procs"), "it has no process")
    assert is_lowered(lowered.values())
    assert node.changes() and node.journal() and node.attributes()

    manifest = yaml.safe_load((CHECKOUT / "deploy/restore.yaml").read_text())
    spec = manifest["spec"]["template"]["spec"]
    for each in (*spec["initContainers"], *spec["containers"]):
        each["image"] = cluster.image
    cluster.create(manifest)
    try:
        cluster.await_rollout("daemonset/qgars-restore")
        pod = cluster.ready_pod("app.kubernetes.io/name=qgars-restore", node.name)

        assert "values restored" in cluster.kubectl("logs", pod["metadata"]["name"], "-c=restore")
        assert lowered.values() == UNTOUCHED
        node.await_nothing_left()
    finally:
        cluster.kubectl("delete", "daemonset", "qgars-restore")
