"""`qgars fleet why`, against scripted nodes' real histories behind a stub API server."""

import json
import time
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest

from qgars_agent.cli.fleet import why, why_arguments
from qgars_agent.cli.fleet.why_arguments import moment
from qgars_agent.telemetry.server import history_page
from tests.support.history_rig import NOON, HistoryRig
from tests.support.kubelet import owner_ref, pod_json
from tests.support.plain_node import HOG, SERVICE, PlainNode

JOB = HOG | {"role": "batch"}
WEB = {
    "role": "service",
    "owner": owner_ref("ReplicaSet", "web-5d8"),
    "labels": {"pod-template-hash": "5d8"},
}
HOSTILE = "\x1b[2J\x07\n[red]<b>&x=%s\u202e"


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """Ten minutes after the nodes start, in a zone that is an hour ahead of UTC."""
    clock = SimpleNamespace(time=lambda: NOON + 600)
    for module in (why, why_arguments):
        monkeypatch.setattr(module, "time", clock)
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1")
        time.tzset()
        yield clock
    time.tzset()


@pytest.fixture
def agent(api, tmp_path):
    """Starts an agent on a new node, or again on a node that has had one."""
    rigs, nodes = [], {}

    def start(name, **settings):
        if name not in nodes:
            (folder := tmp_path / str(len(nodes))).mkdir()
            nodes[name] = PlainNode(folder / "cgroup")
            nodes[name].add(f"web-5d8-{len(nodes)}", **SERVICE, **WEB)
        rigs.append(rig := HistoryRig(nodes[name], **settings))
        api.add_agent(
            name, {"/history": lambda query: history_page(rig.store, urlencode(query))[2]}
        )
        return rig

    yield start
    for rig in rigs:
        rig.crash()


def test_it_names_the_right_neighbour_among_five(agent, fleet):
    """The largest runs all the time, one ran harder earlier, and one rises a little with `web`."""
    rig = agent("a", mode="observe")
    node, web = rig.node, rig.node.pods["web-5d8-1"]
    node.add("database", use=0.9, wait=0, role="service")
    node.add("cron", use=0.01, wait=0, role="batch")
    cache = node.add("cache", use=0.02, wait=0, role="service")
    web.behave(0.1, 0.01)
    rig.run_with("earlier", 20, use=0.8, wait=0, role="batch")
    web.behave(0.15, 0.4)
    cache.behave(0.1, 0)
    rig.run_with("culprit", 10, use=0.7, wait=0.3, role="batch")
    web.behave(0.1, 0.01)
    cache.behave(0.02, 0)
    rig.run(21)

    result = fleet("why", "web-5d8-1")
    _, first, second, *_ = result.stdout.partition("is an inference.\n")[2].splitlines()
    assert result.exit_code == 0
    assert "Q-GARS did not lower it." in result.stdout
    assert "worst wait was around 13:00:2" in result.stdout
    assert first.split()[:3] == ["default", "job/culprit", "batch"]
    assert first.endswith("rose with the wait") and "database" in second and "rose" not in second


def test_a_job_of_eight_seconds_is_found_after_it_and_its_agent_have_gone(agent, fleet, clock):
    agent("a").run(1)
    agent("b").run(2).run_with("brief", 8, **JOB).run(1).crash()
    agent("b", start=NOON + 60).run(1)

    text = fleet("why", "job/brief").stdout
    assert "On b: brief (batch)" in text and "Q-GARS lowered it once" in text
    assert all(part in text for part in ("10 to idle", "default/web-5d8-2", "batch work", "CPU s"))

    clock.time = lambda: NOON + 5 * 3600
    assert "On b" in fleet("why", "brief").stdout
    assert "On b" in fleet("why", "brief", "--at", "13:04").stdout
    for window in (["--since", "1h"], ["--at", "13:06"], ["-n", "other"]):
        missed = fleet("why", "brief", *window)
        assert (missed.exit_code, missed.stdout) == (1, "")
        assert "no record of pod/brief" in missed.stderr and "on 2 nodes" in missed.stderr
    assert "If shop is a namespace, give it with -n" in fleet("why", "shop/brief").stderr


def test_a_workload_is_shown_worst_node_first_with_the_silent_nodes(agent, api, fleet):
    agent("a").run(11)
    worse = agent("b")
    worse.node.pods["web-5d8-2"].behave(0.1, 0.6)
    worse.run(11)
    api.add_agent("broken", {"/history": 503})
    api.add_agent("garbled", {"/history": {"version": 1, "pods": "many"}})
    api.add_agent("old", old=True)

    for words in (["deploy/web"], ["Deployment.apps", "web"], ["rs/web-5d8"]):
        document = json.loads(fleet("why", *words, "-o", "json").stdout)
        assert [each["node"] for each in document["nodes"]] == ["b", "a"]
        assert [each["node"] for each in document["unanswered"]] == ["broken", "garbled", "old"]
    result = fleet("why", "deploy/web")
    assert "It ran on 2 nodes, and Q-GARS lowered it on none" in result.stdout
    assert "3 nodes gave no history, so this may not be all." in result.stdout
    assert "no history from old: its agent is too old" in result.stderr


@pytest.mark.parametrize(
    ("created", "denied", "asked"),
    [("01T00:00", False, 1), ("01T11:55", False, 2), ("01T00:00", True, 2)],
    ids=["old", "may have had a namesake", "unreadable"],
)
def test_only_a_known_pods_own_agent_is_asked(agent, api, fleet, created, denied, asked):
    for name in "ab":
        agent(name).run(11)
    api.put("pods", pod_json("web-5d8-1", created=f"2026-03-{created}:00Z", spec={"nodeName": "a"}))
    api.denied = {("get", "pods")} if denied else set()

    assert "On a" in fleet("why", "web-5d8-1").stdout
    assert api.calls.count(("get", "pods/proxy")) == asked


def test_a_throttled_pod_is_told_so(agent, fleet):
    rig = agent("a")
    web = rig.node.pods["web-5d8-1"]
    web.limit(15000, "container")
    web.throttled = web.wait
    rig.run(21)

    assert "Its own limit held it back" in fleet("why", "web-5d8-1").stdout


def test_hostile_names_stay_text(agent, api, fleet):
    api.add_agent(f"silent{HOSTILE}", waiting=HOSTILE)
    rig = agent(f"node{HOSTILE}")
    rig.node.add(f"service{HOSTILE}", **SERVICE, role="service")
    rig.run_with(f"job{HOSTILE}", 8, **JOB).run(1)

    for name in (f"job{HOSTILE}", f"service{HOSTILE}", "web-5d8-1", f"nobody{HOSTILE}"):
        result = fleet("why", name)
        assert result.exit_code == name.startswith("nobody")
        assert result.output.replace("\n", "").isprintable()
        assert result.output.count(r"\x1b[2J\x07\n[red]<b>&x=%s\u202e") >= 3
    document = json.loads(fleet("why", f"job{HOSTILE}", "-o", "json").stdout)
    assert document["nodes"][0]["pods"][0]["name"] == f"job{HOSTILE}"


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("13:00", 0),
        ("13:00:00", 0),
        ("9:00", -4),
        ("14:00", -23),
        ("12:00Z", 0),
        ("12:00 utc", 0),
        ("23:00+11:00", 0),
        ("2026-03-01 13:00", 0),
        ("2026-03-01T11:00:00.000Z", -1),
    ],
)
def test_a_time_is_the_latest_such_on_the_users_clock(text, hours):
    assert moment(text) == NOON + 3600 * hours


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["web", "--at", "25:00"], "is not a time such as"),
        (["web", "--at", "2026-03-01"], "is not a time such as"),
        (["web", "--at", "2026-02-01T12:00Z"], "only the last 24 hours"),
        (["web", "--at", "2026-03-02T12:00Z"], "only the last 24 hours"),
        (["web", "--at", "13:00", "--since", "5m"], "either --since or --at"),
        (["shop/deploy/web"], "Give a namespace with -n"),
        (["deploy/"], "is not one pod or KIND/NAME"),
    ],
)
def test_a_bad_question_is_named_and_asks_nobody(api, fleet, arguments, complaint):
    result = fleet("why", *arguments)

    assert (result.exit_code, api.calls) == (2, [])
    assert complaint in result.stderr
