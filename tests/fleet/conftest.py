import json
from contextlib import closing

import pytest
from click.testing import CliRunner

from qgars_agent.cli import main
from qgars_agent.fleet.cluster import Cluster
from qgars_agent.fleet.kubeconfig import Kubeconfig
from tests.support.stub_cluster import StubCluster


@pytest.fixture(autouse=True)
def no_other_cluster(monkeypatch, tmp_path):
    """No test can reach the developer's own cluster, or go through a proxy."""
    monkeypatch.setenv("KUBECONFIG", str(tmp_path / "absent"))
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture
def api():
    """An empty cluster: see `StubCluster` for how to fill it."""
    with StubCluster(token="laptop-token") as api:
        yield api


@pytest.fixture
def kubeconfig(api, tmp_path):
    path = tmp_path / "kubeconfig"
    path.write_text(json.dumps(api.kubeconfig()))
    return path


@pytest.fixture
def cluster(kubeconfig):
    with closing(Cluster(Kubeconfig(kubeconfig, None), node_seconds=60)) as cluster:
        yield cluster


@pytest.fixture
def fleet(kubeconfig):
    """Runs `qgars fleet COMMAND ...` against `api`, and returns click's result.

    Nodes get a minute to answer, unless the test gives --request-timeout itself.
    """

    def run(command, *arguments):
        options = f"--kubeconfig={kubeconfig}", "--request-timeout=60s"
        return CliRunner().invoke(main, ["fleet", command, *options, *map(str, arguments)])

    return run
