"""`qgars fleet pause` and `resume`, against scripted agents and against the real one."""

import json
from pathlib import Path

import pytest
import yaml

from qgars_agent.fleet import pause
from tests.operator.bed import Bed
from tests.support.kubelet import wait_for
from tests.support.stub_cluster import agent_status, old_agent_status

CONFIRMED = {"state": "paused", "paused_by": ["fleet"], "differs_from_kubelet": []}


@pytest.fixture(autouse=True)
def quick_polls(monkeypatch):
    monkeypatch.setattr(pause, "_POLL_SECONDS", 0.02)


def switch(api):
    return api.find("configmaps", "qgars-pause", "qgars")


def annotation(api, node):
    return api.find("nodes", node)["metadata"]["annotations"].get("qgars/paused")


def add_old_agent(api, node, annotations=None):
    def page(query):
        paused = annotation(api, node) not in (None, "false")
        return old_agent_status(node, state="paused" if paused else "calm")

    api.add_node(node, annotations=annotations)
    api.add_agent(node, {"/status": page}, old=True)


def test_the_pause_is_one_config_map_that_no_release_owns(api, fleet):
    api.add_node("a", annotations={"qgars/paused": "true"})
    api.add_agent("a")
    assert fleet("pause", "--reason", "INC-1").stdout == "qgars/qgars on stub is now paused.\n"
    first = switch(api)
    assert first["metadata"].keys() == {"namespace", "name", "resourceVersion"}

    assert "was already paused" in fleet("pause").stdout
    assert switch(api) == first
    fleet("pause", "--reason", "INC-2")
    assert f"PAUSED since {first['data']['since']}: INC-2" in fleet("status").stdout

    assert "Still paused by their own annotation: a." in fleet("resume").stdout
    assert (switch(api), annotation(api, "a")) == (None, "true")
    assert "was not paused" in fleet("resume").stdout


def test_the_chart_and_the_command_agree_on_the_config_map(api, fleet):
    manifests = yaml.safe_load_all((Path(__file__).parents[2] / "deploy/qgars.yaml").read_text())
    items = [item for item in manifests if item]
    (daemonset,) = (item for item in items if item["kind"] == "DaemonSet")
    namespace = daemonset["metadata"]["namespace"]
    api.put("daemonsets", daemonset)
    api.add_agent("a", namespace=namespace)
    api.find("pods", "qgars-a", namespace)["spec"] |= daemonset["spec"]["template"]["spec"]

    assert json.loads(fleet("pause", "-o", "json").stdout)["annotated_nodes"] == []
    rules = [rule for item in items for rule in item.get("rules", ())]
    ((name,),) = (rule["resourceNames"] for rule in rules if rule["resources"] == ["configmaps"])
    assert api.find("configmaps", name, namespace)
    assert name not in [item["metadata"]["name"] for item in items if item["kind"] == "ConfigMap"]


def test_a_config_map_that_says_no_is_switched_on(api, fleet):
    api.add_agent("a")
    api.set_config_map("qgars/qgars-pause", {"paused": "false"})
    assert "PAUSED" not in fleet("status").stdout
    assert "is now paused" in fleet("pause").stdout
    assert switch(api)["data"]["paused"] == "true"


def test_wait_names_each_node_that_has_not_confirmed(api, fleet):
    pages = {
        "done": CONFIRMED,
        "deaf": {"pause_problem": "HTTP 403"},
        "own": CONFIRMED | {"paused_by": ["node"]},
        "unread": CONFIRMED | {"differs_from_kubelet": None, "problem": "no pod list"},
        "low": CONFIRMED | {"differs_from_kubelet": ["pod1/cpu.weight", "pod2/cpu.weight"]},
        "stuck": CONFIRMED | {"unrestored": 1, "problem": "cannot write"},
    }
    for node, changes in pages.items():
        api.add_agent(node, {"/status": agent_status(node, **changes)})
    api.add_agent("silent", {"/status": 503})
    api.add_node("bare")

    result = fleet("pause", "--wait", "--timeout=1ms", "-o", "json")
    outcome = json.loads(result.stdout)
    assert (result.exit_code, outcome["confirmed"]) == (1, ["done"])
    assert outcome["unconfirmed"] == {
        "bare": "no agent's pod",
        "deaf": "it has not seen the pause: HTTP 403",
        "low": "the kubelet's value is not in pod1/cpu.weight and 1 more",
        "own": "it has not seen the pause",
        "silent": "error trying to reach service (HTTP 503)",
        "stuck": "it could not undo 1 of its values: cannot write",
        "unread": "it has not read the cgroups back: no pod list",
    }
    assert switch(api)
    assert "4 nodes: the fleet is paused, but these agents have not" in fleet("status").stdout


def test_a_release_with_no_node_confirms_nothing(api, fleet):
    api.install()
    result = fleet("pause", "--wait")
    assert (result.exit_code, "NOT confirmed" in result.stdout) == (1, True)


def test_wait_takes_in_a_node_that_joins_meanwhile(api, fleet):
    answers = iter([{}, {}, CONFIRMED])

    def slow(query):
        api.add_agent("new", {"/status": agent_status("new", **CONFIRMED)})
        return agent_status("slow", **next(answers))

    api.add_agent("slow", {"/status": slow})
    result = fleet("pause", "--wait")
    assert (result.exit_code, "2 of 2 nodes confirmed" in result.stdout) == (0, True)
    assert api.calls.count(("get", "pods/proxy")) == 4


def test_old_agents_are_paused_by_an_annotation_that_resume_tells_apart(api, fleet):
    add_old_agent(api, "old")
    add_old_agent(api, "taken-over", {"qgars/paused": "false"})
    add_old_agent(api, "own", {"qgars/paused": "until Monday"})
    paused, calm = agent_status("new", **CONFIRMED), agent_status("new")
    api.add_agent("new", {"/status": lambda query: paused if switch(api) else calm})
    nodes = "old", "taken-over", "own", "new"

    result = fleet("pause", "--wait")
    assert (result.exit_code, "a node that joins is NOT paused" in result.stdout) == (0, True)
    assert [annotation(api, node) for node in nodes] == ["fleet", "fleet", "until Monday", None]
    assert "3 nodes: paused with the whole fleet" in fleet("status").stdout

    api.add_node("taken-over", annotations={"qgars/paused": "true"})
    assert fleet("resume", "--wait").exit_code == 0
    assert [annotation(api, node) for node in nodes] == [None, "true", "until Monday", None]


def test_a_missing_permission_says_what_is_not_paused(api, fleet):
    add_old_agent(api, "old")
    api.denied = {("create", "configmaps"), ("patch", "nodes")}
    result = fleet("pause")
    assert (result.exit_code, result.stdout) == (1, "")
    assert "`create` on `configmaps` in the namespace qgars" in result.stderr

    api.denied = {("patch", "nodes")}
    result = fleet("pause")
    assert (result.exit_code, "is now paused" in result.stdout) == (1, True)
    assert "agents of 0.2.0 are NOT paused: you need `patch` on `nodes`" in result.stderr


def test_the_real_agent_confirms_from_the_cgroups_and_obeys_after_a_restart(api, fleet, tmp_path):
    with Bed(tmp_path, api_url=api.url, fleet_pause="qgars/qgars-pause") as bed:
        api.token = None  # The agent sends its own only over TLS.
        api.add_agent("node-1", {"/status": lambda query: bed.status()})
        with bed.agent():
            bed.wait_until_lowered()
            status = json.loads(fleet("status", "-o", "json").stdout)
            (row,) = status["lowered"]
            assert (row["pod"], row["lowered_for"]) == ("default/batch", ["default/web"])
            assert fleet("pause", "--wait").exit_code == 0
            assert bed.node.values() == bed.originals

        # A weight that no record knows of can be found only by reading it.
        weight = bed.node.pods["web"].path / "cpu.weight"
        original = weight.read_text()
        weight.write_text("2\n")
        with bed.agent():
            wait_for(lambda: bed.status()["state"] == "paused")
            result = fleet("pause", "--wait", "--timeout=1ms")
            assert (result.exit_code, str(weight) in result.stdout) == (1, True)
            weight.write_text(original)
            assert fleet("pause", "--wait").exit_code == 0

            assert fleet("resume", "--wait").exit_code == 0
            bed.wait_until_lowered()
