"""Settings that change on two nodes while the agents run."""

import json
import uuid

import pytest

from tests.deploy.tools import CHART
from tests.e2e.batch import UNTOUCHED
from tests.e2e.cluster import until
from tests.e2e.pods import other_workloads
from tests.e2e.release import AGENTS, NO_SIDECAR, PORT
from tests.e2e.test_two_nodes import EVERY_NODE, other_batch, other_node  # noqa: F401

pytestmark = pytest.mark.timeout(2400)


@pytest.fixture(scope="module", autouse=True)
def _leave_the_other_node_empty(cluster, session_release, other_node):  # noqa: F811
    yield
    session_release.uninstall()
    for workload in other_workloads(other_node.selector):
        cluster.kubectl("delete", workload["kind"], workload["metadata"]["name"])
    theirs = "app in (other-service, other-batch)"
    until(lambda: not cluster.get("pods", "-l", theirs)["items"], "its workloads are gone")


def test_one_pool_goes_to_enforce_and_back_with_no_restart(release, cluster, batch, other_batch):  # noqa: F811
    there = release.on(other_batch.node)

    def agents():
        pods = cluster.get("pods", "-l", AGENTS)["items"]
        return {
            pod["metadata"]["uid"]: [c["restartCount"] for c in pod["status"]["containerStatuses"]]
            for pod in pods
        }

    def status(agent):
        return json.loads(cluster.fetch(agent.pod(), PORT, "/status"))

    def upgrade(canary_mode, mode="observe", copies=1):
        pool = {"name": "canary", "node_labels": batch.node.selector}
        pools = [pool | {"settings": {"mode": canary_mode}}] * copies
        # This does not wait for the agents, which may refuse the settings.
        release.install(
            CHART, **EVERY_NODE | {"mode": mode, "settings": NO_SIDECAR | {"pools": pools}}
        )
        # A kubelet updates a pod's volumes when the pod changes, and otherwise once a minute.
        cluster.kubectl("annotate", "pods", "-l", AGENTS, "--overwrite", f"e2e={uuid.uuid4()}")

    def await_observing(agent, job):
        until(lambda: agent.reason_for(job.pod).startswith("would be lowered"), "it only observes")
        until(lambda: job.values() == UNTOUCHED, "the Job has the kubelet's values")

    release.apply(**EVERY_NODE)
    before = agents()
    upgrade("observe")
    for agent, job in ((release, batch), (there, other_batch)):
        job.run()
        await_observing(agent, job)
    assert (status(release)["pool"], status(there)["pool"]) == ("canary", None)
    writes = there.metric("qgars_cgroup_writes_total")

    upgrade("enforce")
    batch.await_lowered()
    await_observing(there, other_batch)

    # The chart's schema cannot see that two pools share a name.
    upgrade("observe", mode="enforce", copies=2)
    for agent in (release, there):
        until(lambda agent=agent: agent.metric("qgars_settings_refused"), "the file is refused")
        assert "canary" in status(agent)["settings_problem"]
    assert (status(release)["mode"], status(there)["mode"]) == ("enforce", "observe")
    batch.await_lowered()
    assert other_batch.values() == UNTOUCHED

    upgrade("observe")
    await_observing(release, batch)
    for agent in (release, there):
        until(lambda agent=agent: not status(agent)["settings_problem"], "the file is good again")
        assert agent.metric("qgars_watchdog_restarts_total") == 0
    assert there.metric("qgars_cgroup_writes_total") == writes
    assert agents() == before
