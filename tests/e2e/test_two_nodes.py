"""An agent on every node, and the example workloads on two of them. Any test also runs alone."""

import os
from contextlib import closing

import pytest

from tests.deploy.tools import CHART
from tests.e2e.batch import UNTOUCHED, Batch
from tests.e2e.cluster import container, until
from tests.e2e.node import Node
from tests.e2e.pods import other_workloads
from tests.e2e.prometheus import prometheus
from tests.e2e.release import AGENTS, NO_SIDECAR

pytestmark = pytest.mark.timeout(2400)

EVERY_NODE = {
    "nodeSelector": {},
    "settings": NO_SIDECAR,
    "maxUnavailable": "100%",
    # Beside an emulated control plane, the default request is too small to start in time.
    "agent": {"resources": {"requests": {"cpu": "500m"}}},
}


@pytest.fixture(scope="module")
def other_node(cluster, node, session_release):
    """No agent has run on it yet."""
    inspectors = cluster.get("pods", "--selector=app=inspector")["items"]
    names = {pod["spec"]["nodeName"] for pod in inspectors} - {node.name}
    if not names:
        pytest.skip("the cluster has one node")
    with closing(Node(cluster, min(names))) as other:
        service, job = other_workloads(other.selector)
        # Beside a Job that no agent lowers, an emulated node takes minutes to start a pod.
        cluster.create(service)
        cluster.ready_pod("app=other-service")
        cluster.create(job)
        Batch(other, cluster.ready_pod("app=other-batch")).rest()
        other.remember_cgroups()
        yield other


@pytest.fixture
def other_batch(cluster, other_node):
    yield Batch(other_node, cluster.ready_pod("app=other-batch"))
    Batch(other_node, cluster.ready_pod("app=other-batch")).rest()  # A drain replaces the pod.


def test_a_pause_on_one_node_leaves_the_other_acting(release, node, batch, other_node, other_batch):
    release.apply(**EVERY_NODE)
    batch.await_lowered()
    node.pause()
    until(lambda: release.metric("qgars_state", state="paused"), "the agent is paused")

    other_batch.await_lowered()
    assert release.on(other_node).metric("qgars_state", state="paused") == 0
    assert batch.values() == UNTOUCHED


def test_prometheus_finds_every_agent_by_the_runbooks_job(release, cluster, batch, other_batch):
    release.apply(**EVERY_NODE)
    nodes = {pod["spec"]["nodeName"] for pod in cluster.get("pods", "-l", AGENTS)["items"]}
    contended = {batch.node.name, other_batch.node.name}

    with prometheus(cluster) as by_node:
        up = 'up{app_kubernetes_io_name="qgars"}'
        until(lambda: by_node(up) == dict.fromkeys(nodes, 1), "it scrapes every agent")
        batch.await_lowered()
        other_batch.await_lowered()

        for query in ("0 < qgars_trust_lambda <= 1", "qgars_backlog_p95 > 0"):
            until(lambda query=query: contended <= by_node(query).keys(), f"both have {query}")


def test_the_agent_outlasts_a_drain(release, cluster, other_node, other_batch):
    release.apply(**EVERY_NODE)
    there = release.on(other_node)
    agent = there.pod()
    other_batch.await_lowered()

    try:
        cluster.kubectl("drain", other_node.name, "--ignore-daemonsets", "--delete-emptydir-data")
        gone = f"{other_node.cgroup_of(other_batch.pod)}/cpu.weight"
        until(lambda: not other_node.read(gone), "the Job's cgroup is gone")
        until(lambda: there.metric("qgars_lowered_pods") == 0, "no pod counts as lowered")
    finally:
        cluster.kubectl("uncordon", other_node.name)
    successor = Batch(other_node, cluster.ready_pod("app=other-batch"))
    successor.await_lowered()
    cluster.ready_pod("app=other-service")

    assert successor.pod["metadata"]["uid"] != other_batch.pod["metadata"]["uid"]
    assert there.pod()["metadata"]["uid"] == agent["metadata"]["uid"]
    assert there.restarts("agent") == container(agent, "agent")["restartCount"]
    release.uninstall()
    assert successor.values() == UNTOUCHED
    successor.rest()
    other_node.await_nothing_left()


def test_a_rolling_upgrade_from_the_last_release_leaves_nothing_behind(
    release, cluster, batch, other_batch
):
    image, chart = os.environ.get("E2E_PREVIOUS_IMAGE"), os.environ.get("E2E_PREVIOUS_CHART")
    if not (image and chart):
        pytest.skip("E2E_PREVIOUS_IMAGE and E2E_PREVIOUS_CHART name no earlier release")
    jobs = batch, other_batch

    def running_images():
        return {container(release.on(job.node).pod(), "agent")["imageID"] for job in jobs}

    def rest_jobs_of_replaced_agents():
        """A Job runs, and so stays lowered, until the rollout has reached its node."""
        agents = [pod["spec"] for pod in cluster.get("pods", "-l", AGENTS)["items"]]
        old = {each["nodeName"] for each in agents if each["containers"][0]["image"] == image}
        for job in jobs:
            if job.node.name not in old:
                job.rest()
        return not old

    release.uninstall()
    release.install(chart, image, **EVERY_NODE | {"maxUnavailable": 1})
    cluster.await_rollout("daemonset/qgars")
    previous = running_images()
    for job in jobs:
        job.await_lowered()

    repository, _, tag = cluster.image.rpartition(":")
    new_image = f"--set-string=image.repository={repository},image.tag={tag}"
    release.upgrade(CHART, "--reset-then-reuse-values", new_image)
    until(rest_jobs_of_replaced_agents, "every old agent has left")
    cluster.await_rollout("daemonset/qgars")

    assert previous.isdisjoint(running_images())
    for job in jobs:
        job.await_lowered()
        until(lambda job=job: release.on(job.node).metric("qgars_cgroup_writes_total"), "it acts")
    release.uninstall()
    for job in jobs:
        assert job.values() == UNTOUCHED
        job.rest()
    for job in jobs:
        job.node.await_nothing_left()
