"""The history and the Events of a real agent, across its restart."""

import json

from tests.support.apiserver import FakeApiServer
from tests.support.kubelet import FakeKubelet
from tests.support.plain_node import HOG, SERVICE
from tests.support.processes import running_agent

JOB = "/history?namespace=data&kind=job&name=import"


def test_a_lowered_job_is_told_and_is_remembered_after_it_and_its_agent_have_gone(node, tmp_path):
    node.add("web", **SERVICE, role="service")
    node.add("import", **HOG, role="batch", namespace="data")
    with node.running(), FakeKubelet(node.pod_list()) as kubelet, FakeApiServer() as api:
        places = node.root, kubelet.url, tmp_path / "state"
        with running_agent(*places, ranker="sort", api_url=api.url, node_name=api.node) as agent:
            agent.wait_until(lambda: api.events, 60)
            assert agent.stop() == 0
            lines = [json.loads(line) for line in agent.log.splitlines()]
        node.remove("import")
        kubelet.pods = node.pod_list()
        with running_agent(*places, ranker="sort") as agent:
            (episode,) = json.loads(agent.get(JOB)[1])["episodes"]
            refusals = [agent.get(path) for path in ("/history", f"{JOB}&since=nan")]

    assert [each["reason"] for each in api.events] == ["CPUWeightLowered"]
    assert ("POST", "/api/v1/namespaces/data/events", None) in api.requests
    assert [line["pod"] for line in lines if line["event"] == "pod lowered"] == ["data/import"]
    assert (episode["pod"], episode["lowered_for"]) == ("import", ["default/web"])
    assert refusals[0][0] == 400
    assert refusals[1] == (400, "since must be a Unix time in seconds\n")
