"""Settings that change on two nodes while the agents run."""

import json
import uuid

import pytest

from tests.e2e.batch import UNTOUCHED, is_lowered
from tests.e2e.cluster import until
from tests.e2e.release import AGENTS, NO_SIDECAR, PORT
from tests.e2e.test_two_nodes import EVERY_NODE, other_batch, other_node  # noqa: F401

pytestmark = pytest.mark.timeout(2400)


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

    def hurry_the_kubelets():
        """A kubelet updates a pod's volumes when the pod changes, and otherwise once a minute."""
        cluster.kubectl("annotate", "pods", "-l", AGENTS, "--overwrite", f"e2e={uuid.uuid4()}")

    def upgrade(mode):
        pool = {"name": "canary", "node_labels": batch.node.selector, "settings": {"mode": mode}}
        release.apply(
            **EVERY_NODE | {"mode": "observe", "settings": NO_SIDECAR | {"pools": [pool]}}
        )
        hurry_the_kubelets()

    def await_observing(agent, job):
        until(lambda: agent.reason_for(job.pod).startswith("would be lowered"), "it only observes")
        assert job.values() == UNTOUCHED

    upgrade("observe")
    before = agents()
    for agent, job in ((release, batch), (there, other_batch)):
        job.run()
        await_observing(agent, job)
    assert (status(release)["pool"], status(there)["pool"]) == ("canary", None)

    upgrade("enforce")
    batch.await_lowered()
    await_observing(there, other_batch)

    volumes = release.pod()["spec"]["volumes"]
    (name,) = [volume["configMap"]["name"] for volume in volumes if "configMap" in volume]

    def put_file(text):
        # As Helm's own field manager, so that the next upgrade meets no conflict.
        patch = json.dumps({"data": {"settings.yaml": text}})
        cluster.kubectl("patch", "configmap", name, "--field-manager=helm", "--patch", patch)
        hurry_the_kubelets()

    good = cluster.get("configmap", name)["data"]["settings.yaml"]
    try:
        put_file("mode: enforce\nepoch: 5s\n")
        for agent in (release, there):
            until(lambda agent=agent: agent.metric("qgars_settings_refused"), "it is refused")
            assert "epoch" in status(agent)["settings_problem"]
        assert (status(release)["mode"], status(there)["mode"]) == ("enforce", "observe")
        until(lambda: is_lowered(batch.values()), "the Job is still lowered")
        assert other_batch.values() == UNTOUCHED
    finally:
        put_file(good)

    upgrade("observe")
    await_observing(release, batch)
    for agent in (release, there):
        until(lambda agent=agent: not status(agent)["settings_problem"], "the file is good again")
        assert agent.metric("qgars_watchdog_restarts_total") == 0
    assert there.metric("qgars_cgroup_writes_total") == 0
    assert agents() == before
