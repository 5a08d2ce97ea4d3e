"""The suite runs only against the cluster that E2E_KUBECONFIG names: see docs/e2e.md."""

import os
from pathlib import Path

import pytest
import yaml

from tests.deploy.tools import CHECKOUT
from tests.e2e.cluster import NAMESPACE, Cluster, until
from tests.e2e.node import Node
from tests.e2e.release import AGENTS, Release


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    if not os.environ.get("E2E_KUBECONFIG"):
        pytest.skip("no cluster was given in E2E_KUBECONFIG: run `make e2e`")
    kubeconfig = Path(os.environ["E2E_KUBECONFIG"]).resolve(strict=True)
    image = os.environ.get("E2E_IMAGE") or pytest.fail("E2E_IMAGE must name the image under test")
    cluster = Cluster(kubeconfig, image, tmp_path_factory.mktemp("home"))
    if cluster.get("daemonsets", "--all-namespaces", "--selector", AGENTS)["items"]:
        pytest.fail("Q-GARS is already installed on this cluster")
    metadata = {"name": NAMESPACE, "labels": {"pod-security.kubernetes.io/enforce": "privileged"}}
    cluster.create({"apiVersion": "v1", "kind": "Namespace", "metadata": metadata})
    try:
        until(lambda: cluster.get("serviceaccount", "default"), "the namespace is usable")
        yield cluster
    finally:
        cluster.kubectl("delete", "namespace", NAMESPACE, "--timeout=10m")


@pytest.fixture(scope="session")
def batch(cluster):
    """The always-busy pod of the example workloads, which run on the image under test."""
    for workload in yaml.safe_load_all((CHECKOUT / "deploy/workloads.yaml").read_text()):
        workload["spec"]["template"]["spec"]["containers"][0]["image"] = cluster.image
        cluster.create(workload)
    cluster.ready_pod("app=service")
    return cluster.ready_pod("app=batch")


@pytest.fixture(scope="session")
def node(cluster, batch):
    node = Node(cluster, batch["spec"]["nodeName"])
    node.start_inspector()
    return node


@pytest.fixture(scope="session")
def before_install(node):
    return node.cgroups()


@pytest.fixture(scope="session")
def session_release(cluster, node, before_install):
    release = Release(cluster, node.name, os.environ.get("E2E_VALUES"))
    yield release
    release.uninstall()


@pytest.fixture
def release(session_release, cluster, node):
    yield session_release
    node.resume()
    # pytest shows this only for a test that failed.
    print(cluster.kubectl("get", "pods", "--output=wide"))
    print(cluster.kubectl("logs", "-l", AGENTS, "--all-containers", "--ignore-errors", "--tail=40"))
