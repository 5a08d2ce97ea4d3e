"""`qgars fleet status`."""

import json
import random
import sys

import pytest

from qgars_agent.cli.fleet.output import progress_bar
from tests.support.stub_cluster import AGENT_LABELS, HANG, agent_status, old_agent_status


def add(api, node, **changes):
    api.add_agent(node, {"/status": agent_status(node, **changes)})


def with_settings(**changes):
    return {"settings": agent_status("")["settings"] | changes}


def pod(name, reason="kept: a service", **changes):
    row = {"namespace": "shop", "name": name, "role": "service", "backlog": 0.0, "reason": reason}
    return row | {"kubelet_weight": 39, "weight": 39, "idle": False} | changes


def found(result):
    return [(each["kind"], each["nodes"]) for each in json.loads(result.stdout)["findings"]]


def test_a_healthy_fleet_takes_a_few_lines(api, fleet):
    for node in "ab":
        api.add_agent(node)
    api.add_node("windows", {"kubernetes.io/os": "windows"})
    result = fleet("status")
    assert result.exit_code == 0
    assert result.output.splitlines() == [
        "Q-GARS on stub: release qgars/qgars, version 0.3.0",
        "2 nodes: 2 calm; 1 more outside the release",
        "Mode: 2 enforce",
        "",
        "ok    nothing needs attention",
        "",
        "No pod is lowered now.",
    ]
    assert {verb for verb, _ in api.calls} == {"get", "list"}


def test_the_worst_comes_first_with_its_remedy(api, fleet):
    weak = {"name": "no_pressure", "blocks": False, "meaning": "no PSI", "remedy": "Boot psi=1."}
    blocked = {"name": "empty_cgroups", "blocks": True, "meaning": "empty", "remedy": "Driver."}
    add(api, "a", **with_settings(strict_tenants=False), pool="open")
    add(api, "b", limitation_details=[weak])
    add(api, "c", version="0.3.1")
    add(api, "d", state="paused", paused_by=["node"], problem="the node is annotated")
    add(api, "e", pause_problem="HTTP 403")
    add(api, "f", settings_problem="epoch: too long")
    add(api, "g", limitation_details=[blocked], problem="empty")
    add(api, "h", state="standing_down", problem="no fresh pod list")
    api.add_agent("i", waiting="CrashLoopBackOff")
    api.add_node("j", ready=False)
    api.add_agent("k", {"/status": 503})
    add(api, "l", state="standing_down", unrestored=2, problem="cannot write")

    result = fleet("status", "-o", "json")
    assert result.exit_code == 1
    assert found(result) == [
        ("not_restored", {"l": "cannot write"}),
        ("no_answer", {"k": "error trying to reach service (HTTP 503)"}),
        ("missing", {"i": "its agent does not run: CrashLoopBackOff",
                     "j": "no agent's pod (the node is not Ready)"}),
        ("standing_down", {"h": "no fresh pod list"}),
        ("cannot_act", {"g": ""}),
        ("settings_refused", {"f": "epoch: too long"}),
        ("cannot_see_pause", {"e": "HTTP 403"}),
        ("node_paused", {"d": ""}),
        ("versions_differ", {"c": "0.3.1 in place of 0.3.0"}),
        ("acts_with_less", {"b": ""}),
        ("everybody_trusted", {"a": ""}),
    ]  # fmt: skip
    text = fleet("status").stdout
    assert "warn  1 node: acts with less: no PSI\n      b\n      remedy: Boot psi=1.\n" in text
    assert text.count("remedy: ") == 11


def test_a_silent_node_is_never_healthy_and_the_network_policy_is_named(api, fleet):
    api.add_agent("a", HANG)
    metadata = {"namespace": "qgars", "name": "qgars", "labels": AGENT_LABELS}
    api.put("networkpolicies", {"metadata": metadata})
    result = fleet("status", "--request-timeout=100ms")
    assert result.exit_code == 1
    assert "a: no answer within 0.1 s" in result.stdout
    assert "NetworkPolicy qgars/qgars must admit the API server" in result.stdout
    assert "No pod is lowered" not in result.stdout


@pytest.mark.parametrize("refusal", [401, 403])
def test_a_refusal_from_behind_the_proxy_is_that_nodes_alone(api, fleet, refusal):
    api.add_agent("a")
    api.add_agent("b", {"/status": refusal})
    assert found(fleet("status", "-o", "json")) == [
        ("no_answer", {"b": f"error trying to reach service (HTTP {refusal})"})
    ]


def test_a_release_with_no_node_is_not_healthy(api, fleet):
    api.add_node("a")
    api.install(nodeSelector={"pool": "wbe"})
    result = fleet("status", "-o", "json")
    assert (result.exit_code, found(result)) == (1, [("no_agents", {})])


def test_long_settings_are_quoted_where_they_differ(api, fleet):
    for node, last in zip("abc", ("usual", "usual", "odd"), strict=True):
        add(api, node, **with_settings(trusted_namespaces=["team"] * 30 + [last]))
    ((_, nodes),) = found(fleet("status", "-o", "json"))
    odd, usual = nodes["c"].split(" in place of ")
    assert (odd[0], odd[-6:], usual[-8:]) == ("…", '"odd"]', '"usual"]')


def test_a_pod_that_is_not_scheduled_counts_for_its_node(api, fleet):
    api.add_agent("a")
    agent = api.find("pods", "qgars-a", "qgars")
    term = {"matchFields": [{"key": "metadata.name", "values": [agent["spec"].pop("nodeName")]}]}
    required = {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": [term]}}
    agent["spec"]["affinity"] = {"nodeAffinity": required}
    agent["status"] = {"phase": "Pending", "conditions": [{"reason": "Unschedulable"}]}
    assert "a: its agent does not run: Unschedulable" in fleet("status").stdout


def test_settings_are_compared_within_a_pool(api, fleet):
    for node in "ab":
        add(api, node)
    add(api, "c", **with_settings(light_first=True))
    add(api, "d", pool="canary", mode="observe", **with_settings(mode="observe"))
    result = fleet("status", "-o", "json")
    assert found(result) == [("settings_differ", {"c": "true in place of false"})]
    assert result.exit_code == 0
    assert "Mode: 3 enforce, 1 observe (pool canary)" in fleet("status").stdout


def test_it_says_when_everybody_is_trusted(api, fleet):
    for node, trusted, strict in (("a", "*", False), ("b", "shop", False), ("c", "*", True)):
        settings = with_settings(trusted_namespaces=[trusted], strict_tenants=strict)
        add(api, node, pool=node, **settings)
    text = fleet("status").stdout
    assert "every namespace is trusted\n      a\n" in text
    assert "strict_tenants is off\n      b\n" in text


def test_who_is_lowered_and_for_whom(api, fleet):
    job = pod("job", "lowered: batch work", role="batch", weight=1, idle=True, backlog=0.9)
    pods = [pod("idle"), pod("web", backlog=0.3)]
    add(api, "a", pods=[*pods, job | {"lowered_for": ["shop/idle"]}])
    api.add_agent("b", {"/status": old_agent_status("b", pods=[*pods, job])}, old=True)
    add(api, "c", pods=[pod("spared", "would be lowered to 2: it is heavy")])
    assert fleet("status").stdout.splitlines()[-6:] == [
        "Lowered now: 2 pods on 2 nodes",
        "1 pod would be lowered where the agent does not enforce.",
        "POD        NODE   WEIGHT       FOR",
        "shop/job   a      39 -> idle   shop/idle",
        "shop/job   b      39 -> idle   shop/web",
        "-o wide lists them all.",
    ]
    assert "shop/spared" in fleet("status", "-o", "wide").stdout
    assert ("old_agent", {"b": ""}) in found(fleet("status", "-o", "json"))


def test_a_large_fleet_in_trouble_fits_one_screen(api, fleet):
    lowered = [pod(f"job-{n}", "lowered: batch work", weight=1) for n in range(3)]
    for n in range(80):
        add(api, f"node-{n}", state="standing_down", problem=f"10.0.0.{n} is down", pods=lowered)
    assert len(fleet("status").stdout.splitlines()) <= 24
    assert fleet("status", "-o", "wide").stdout.count("is down") == 80


def test_the_selector_and_the_namespace_narrow_it(api, fleet):
    api.add_node("a", {"pool": "web"})
    api.add_node("b", {"pool": "jobs"})
    for node, namespace, pool in (("a", "one", "web"), ("b", "two", "jobs")):
        api.install(namespace, nodeSelector={"pool": pool})
        api.add_agent(node, namespace=namespace)

    def nodes(*arguments):
        document = json.loads(fleet("status", "-o", "json", *arguments).stdout)
        return [(each["name"], each["release"]) for each in document["nodes"]]

    assert nodes() == [("a", "one/qgars"), ("b", "two/qgars")]
    assert nodes("-l", "pool=jobs") == nodes("-n", "two") == [("b", "two/qgars")]
    assert "no node of stub matches pool=wbe" in fleet("status", "-l", "pool=wbe").stderr


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (("list", "daemonsets"), "`list` on `daemonsets` across the cluster"),
        (("list", "nodes"), "`list` on `nodes` across the cluster"),
        (("list", "pods"), "`list` on `pods` in the namespace qgars"),
        (("get", "pods/proxy"), "`get` on `pods/proxy` in the namespace qgars"),
    ],
)
def test_it_names_the_permission_that_it_lacks(api, fleet, call, named):
    api.add_agent("a")
    api.denied = {call}
    result = fleet("status")
    assert (result.exit_code, result.stdout, named in result.stderr) == (1, "", True)


def test_it_does_with_the_rights_of_one_namespace(api, fleet):
    api.add_agent("a", namespace="default")
    api.only_namespace, api.denied = "default", {("get", "configmaps")}
    result = fleet("status")
    assert (result.exit_code, "1 calm" in result.stdout) == (0, True)
    assert "`get` on `configmaps`" in result.stdout


def test_hostile_names_stay_text(api, fleet):
    name = "[red]x\x1b]0;title\x07\n\u202e"
    lowered = pod(name, "lowered: batch work", lowered_for=[name])
    api.add_agent(name, {"/status": agent_status(name, problem=name, pool=name, pods=[lowered])})
    text = fleet("status", "-o", "wide").stdout
    assert all(line.isprintable() for line in text.split("\n"))
    assert text.count(r"[red]x\x1b]0;title\x07\n\u202e") == 9
    assert json.loads(fleet("status", "-o", "json").stdout)["nodes"][0]["name"] == name


def test_a_page_of_any_shape_is_an_answer_or_that_nodes_failure(api, fleet):
    chance = random.Random(26)
    odd = [None, 1e999, -1, "x", [], [None], [[]], {}, {"a": 1}, True]
    for n in range(150):
        row = pod("job", "lowered: batch work", lowered_for=["shop/web"])
        page = agent_status("", pods=[row])
        part = chance.choice([page, page, row, page["settings"]])
        part[chance.choice(list(part))] = chance.choice(odd)
        api.add_agent(f"node-{n}", {"/status": page})
    result = fleet("status", "-o", "wide")
    assert (result.stderr, result.stdout.count(" qgars-node-")) == ("", 150)
    assert "is not what this version of qgars expects" in result.stdout


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_gets_the_progress_bar(capsys, monkeypatch, terminal):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    with progress_bar("Asking") as progress:
        progress(3, 7)
    out, err = capsys.readouterr()
    assert (out, "3/7" in err) == ("", terminal)
