"""`kubectl qgars why`, with an agent on every node. It is not told which node to ask."""

import json

import pytest

from tests.e2e.cluster import NAMESPACE, until
from tests.e2e.laptop import qgars_fleet
from tests.e2e.pods import SPIN, bare_pod
from tests.e2e.release import AGENTS, NO_SIDECAR

pytestmark = pytest.mark.timeout(1800)

EVERY_NODE = {
    "nodeSelector": {},
    "settings": NO_SIDECAR,
    "maxUnavailable": "100%",
    "agent": {"resources": {"requests": {"cpu": "500m"}}},
}


def why(cluster, *arguments):
    """The nodes that have a record."""
    options = f"--namespace={NAMESPACE}", "--output=json"
    result = qgars_fleet(cluster, "why", *arguments, *options, check=False)
    assert "Traceback" not in result.stderr
    return json.loads(result.stdout)["nodes"] if result.returncode == 0 else []


def brief_job():
    pod = bare_pod("brief", "100m", f"for cpu in $(seq $(nproc)); do {SPIN} & done; sleep 8")
    spec = pod["spec"] | {"restartPolicy": "Never"}
    template = {"metadata": {"labels": pod["metadata"]["labels"]}, "spec": spec}
    job = {"apiVersion": "batch/v1", "kind": "Job", "metadata": pod["metadata"]}
    return job | {"spec": {"backoffLimit": 0, "template": template}}


def test_an_observer_names_the_job_that_a_service_waited_for(release, cluster, batch):
    """Beside a lowered Job, the service might wait too little for anybody to be named."""
    release.apply(**EVERY_NODE, mode="observe")
    batch.run()

    def first_neighbours():
        waits = [each["worst_wait"] for each in why(cluster, "deploy/service", "--since=30s")]
        return [each["workload"] for wait in filter(None, waits) for each in wait["neighbours"][:1]]

    until(lambda: first_neighbours() == ["job/batch"], "the Job is the service's first neighbour")


def test_a_job_of_eight_seconds_is_found_after_it_has_gone(release, cluster, node):
    release.apply(**EVERY_NODE)
    cluster.create(brief_job())
    try:
        until(lambda: cluster.get("job", "brief")["status"].get("succeeded"), "the Job has run")
    finally:
        cluster.kubectl("delete", "job", "brief")
    until(lambda: not cluster.get("pods", "-l", "app=brief")["items"], "its pod is gone")
    agent = release.pod()["metadata"]["name"]
    cluster.kubectl("delete", "pod", agent)
    assert cluster.ready_pod(AGENTS, node.name)["metadata"]["name"] != agent

    (found,) = until(lambda: why(cluster, "job/brief"), "an agent remembers the Job")

    assert (found["node"], found["totals"]["pods"]) == (node.name, 1)
    assert found["totals"]["used"] > 1


def test_a_lowered_pod_has_an_event_and_an_episode(release, cluster, batch):
    release.apply(**EVERY_NODE)
    service = f"{NAMESPACE}/{cluster.ready_pod('app=service')['metadata']['name']}"
    job = batch.pod["metadata"]["name"]
    batch.await_lowered()

    def lowered_for():
        episodes = [each for found in why(cluster, job, "--since=1m") for each in found["episodes"]]
        return [name for each in episodes if each["applied"] for name in each["lowered_for"]]

    until(lambda: service in lowered_for(), "the Job was lowered for the service")
    until(lambda: "CPUWeightLowered" in cluster.kubectl("describe", "pod", job), "it has an Event")
