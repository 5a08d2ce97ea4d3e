"""The suite runs only on the cluster that E2E_KUBECONFIG names: see docs/contributing/e2e.md."""

import os
from contextlib import closing
from pathlib import Path

import pytest

from tests.e2e.batch import Batch
from tests.e2e.cluster import NAMESPACE, Cluster, until
from tests.e2e.node import Node
from tests.e2e.pods import example_workloads, inspectors
from tests.e2e.release import AGENTS, NO_SIDECAR, Release


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    if not os.environ.get("E2E_KUBECONFIG"):
        pytest.skip("no cluster was given in E2E_KUBECONFIG: run `make e2e`")
    kubeconfig = Path(os.environ["E2E_KUBECONFIG"]).resolve(strict=True)
    image = os.environ.get("E2E_IMAGE") or pytest.fail("E2E_IMAGE must name the image under test")
    cluster = Cluster(kubeconfig, image, tmp_path_factory.mktemp("home"))
    if cluster.get("daemonsets", "--all-namespaces", "--selector", AGENTS)["items"]:
        pytest.fail("Q-GARS is already installed on this cluster")
    # The last run's namespace may still be terminating, and would take this run's pods with it.
    same_name = f"--field-selector=metadata.name={NAMESPACE}"
    until(lambda: not cluster.get("namespaces", same_name)["items"], "the namespace is free")
    metadata = {"name": NAMESPACE, "labels": {"pod-security.kubernetes.io/enforce": "privileged"}}
    cluster.create({"apiVersion": "v1", "kind": "Namespace", "metadata": metadata})
    try:
        until(lambda: cluster.get("serviceaccount", "default"), "the namespace is usable")
        yield cluster
    finally:
        cluster.kubectl("delete", "namespace", NAMESPACE, "--wait=false")


@pytest.fixture(scope="session")
def node(cluster):
    """The node on which the example workloads run."""
    for each in (*example_workloads(), inspectors(cluster.image)):
        cluster.create(each)
    with closing(Node(cluster, cluster.ready_pod("app=service")["spec"]["nodeName"])) as node:
        if expected := os.environ.get("E2E_CGROUP_DRIVER"):
            assert node.cgroup_driver == expected
        yield node


@pytest.fixture(scope="session")
def batch(cluster, node):
    batch = Batch(node, cluster.ready_pod("app=batch"))
    batch.rest()
    return batch


@pytest.fixture(scope="session")
def session_release(cluster, node, batch):
    node.remember_cgroups()
    release = Release(cluster, node, os.environ.get("E2E_VALUES"))
    yield release
    release.uninstall()


@pytest.fixture
def release(session_release, cluster, node, batch):
    yield session_release
    batch.rest()
    node.resume()
    # pytest shows this only for a test that failed.
    print(cluster.kubectl("get", "pods", "--output=wide"))
    print(cluster.kubectl("logs", "-l", AGENTS, "--all-containers", "--ignore-errors", "--tail=40"))


@pytest.fixture
def lowered(release, batch):
    """The Job, once an agent with no sidecar and otherwise the defaults has lowered it."""
    release.apply(settings=NO_SIDECAR)
    batch.await_lowered()
    return batch
