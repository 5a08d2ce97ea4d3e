"""`qgars fleet status`, `pause` and `resume`, with an agent on every node."""

import json

import pytest

from tests.deploy.tools import CHART
from tests.e2e.batch import UNTOUCHED
from tests.e2e.cluster import NAMESPACE, PATIENCE, until
from tests.e2e.laptop import qgars_fleet
from tests.e2e.test_two_nodes import EVERY_NODE

pytestmark = pytest.mark.timeout(2400)

WAIT = "--wait", f"--timeout={PATIENCE}s", "--output=json"


@pytest.fixture
def nodes(release, cluster):
    """Their names. The fleet's pause is gone afterwards, whatever happened."""
    release.apply(**EVERY_NODE)
    yield sorted(each["metadata"]["name"] for each in cluster.get("nodes")["items"])
    cluster.kubectl("delete", "configmap", "qgars-pause", "--ignore-not-found")


def status(cluster):
    return json.loads(qgars_fleet(cluster, "status", "--output=json").stdout)


def paused_by(cluster):
    return {each["name"]: each["paused_by"] for each in status(cluster)["nodes"]}


def test_status_finds_every_agent_and_the_lowered_job(nodes, cluster, node, batch):
    job = f"{NAMESPACE}/{batch.pod['metadata']['name']}"
    batch.await_lowered()

    def lowered():
        return [each for each in status(cluster)["lowered"] if each["pod"] == job]

    (row,) = until(lowered, "status lists the Job")
    assert (row["node"], row["in_force"]) == (node.name, True)
    assert until(lambda: paused_by(cluster), "all answer") == {name: [] for name in nodes}


def test_a_pause_holds_through_an_upgrade_and_a_new_agent(nodes, release, cluster, node, batch):
    batch.await_lowered()
    paused = json.loads(qgars_fleet(cluster, "pause", *WAIT).stdout)
    assert (paused["confirmed"], paused["annotated_nodes"]) == (nodes, [])
    assert batch.values() == UNTOUCHED

    batch.rest()
    release.install(CHART, **EVERY_NODE)
    release.await_rollout(EVERY_NODE)
    # Without its record, the next agent knows as little as one on a new node.
    agent = release.pod()["metadata"]["name"]
    release.run("rm", "/var/lib/qgars/fleet-paused.json")
    cluster.kubectl("delete", "pod", agent)
    release.pod()
    batch.run()
    assert until(lambda: paused_by(cluster), "all answer") == {name: ["fleet"] for name in nodes}
    assert (release.metric("qgars_state", state="paused"), batch.values()) == (1, UNTOUCHED)

    node.pause()
    resumed = json.loads(qgars_fleet(cluster, "resume", *WAIT).stdout)
    assert (resumed["confirmed"], resumed["still_paused"]) == (nodes, [node.name])
    expected = {name: ["node"] if name == node.name else [] for name in nodes}
    until(lambda: paused_by(cluster) == expected, "only the node's own pause is left")
    node.resume()
    batch.await_lowered()
