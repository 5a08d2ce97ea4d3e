"""An incident is played to a real Prometheus, which answers the dashboards' and alerts' queries.

Each node is named after what happens on it. The agent on `killed` is a process that gets SIGKILL.
The others run on a virtual clock, and serve their real metrics.
"""

import json
import re
import shutil
import time
from contextlib import ExitStack

import pytest
import yaml

from deploy.dashboards.queries import Health
from qgars_agent.telemetry.server import serving
from tests.deploy.prometheus import running_prometheus
from tests.deploy.tools import CHART
from tests.support.kubelet import FakeKubelet, wait_for
from tests.support.plain_node import PlainNode
from tests.support.processes import free_address, running_agent
from tests.support.rig import Rig

pytestmark = pytest.mark.skipif(not shutil.which("prometheus"), reason="needs Debian's prometheus")

DASHBOARDS = {path.stem: json.loads(path.read_bytes()) for path in CHART.glob("dashboards/*.json")}
PANELS = {
    panel["title"]: panel
    for _, dashboard in sorted(DASHBOARDS.items())
    for top in dashboard["panels"]
    for panel in (top["panels"] if top["type"] == "row" else [top])
}
(GROUP,) = yaml.safe_load((CHART / "files/alerts.yaml").read_text())["groups"]
SETTINGS = {
    "stood-down": {},
    "hurt": {},
    "services": {},
    "observer": {"mode": "observe"},
    "trial": {"mode": "trial", "trial_period": 4},
}
NODES = {"killed", "never-started", *SETTINGS}


def before_the_incident(folder, name):
    node = PlainNode(folder / "cgroup")
    if name == "services":
        node.add_light_and_heavy()
    else:
        web, batch = node.add("web", use=0.15, wait=0.2, role="service"), add_job(node, name)
    rig = Rig(node, metrics_address=free_address(), node_name=name, **SETTINGS[name])
    if name == "observer":
        web.behave(0.1, 0.9)
    if name != "trial":
        return rig.run(10)
    loser = node.add("loser", use=0.5, wait=0.02, role="service")
    node.add("limited", use=0.1, wait=0.05, role="service").throttled = 0.05
    for pod in node.pods.values():
        (pod.path / "cpu.idle").unlink()
    rig.relist()

    def follow_weights():
        lowered = batch.read("cpu.weight") < 10
        web.wait, loser.wait = (0.1, 0.06) if lowered else (0.4, 0.02)

    return rig.run(50, follow_weights)


def add_job(node, name):
    return node.add(f"job-on-{name}", use=1.7, wait=0.3, role="batch")


def play_the_incident(rigs):
    down, hurt = rigs["stood-down"], rigs["hurt"]
    down.listing = False
    down.run(down.settings.pod_list_max_age + 2)
    status = hurt.node.pods["job-on-hurt"].json["status"]
    status["containerStatuses"] = [{"name": "main", "restartCount": 1}]
    hurt.relist()
    hurt.run(2).metrics.count_error("journal")
    hurt.metrics.fallbacks.labels("late").inc()


@pytest.fixture(scope="module")
def rigs(tmp_path_factory):
    with ExitStack() as stack:
        rigs = {name: before_the_incident(tmp_path_factory.mktemp(name), name) for name in SETTINGS}
        for rig in rigs.values():
            stack.callback(rig.crash)
            stack.enter_context(serving(rig.metrics, rig.settings))
        yield rigs


@pytest.fixture(scope="module")
def query(tmp_path_factory, rigs):
    folder = tmp_path_factory.mktemp("killed")
    node = PlainNode(folder / "cgroup")
    node.add("web", use=0.15, wait=0.2, role="service")
    add_job(node, "killed")
    node.add("job-finished", use=0.7, wait=0.3, role="batch")
    targets = {name: rig.settings.metrics_address for name, rig in rigs.items()}
    with (
        node.running(),
        FakeKubelet(node.pod_list()) as kubelet,
        running_agent(node.root, kubelet.url, folder / "state", node_name="killed") as agent,
        running_prometheus(
            folder, targets | {"killed": agent.address, "never-started": free_address()}
        ) as query,
    ):

        def until(expression):
            wait_for(lambda: time.sleep(0.2) or query(expression), 120)

        def killed_agent_reports(lowered):
            count = 'count(qgars_pod_lowered_weight{node="killed"})'
            until(f"{count} == {lowered} and count_over_time(({count} == {lowered})[3s:]) > 1")

        killed_agent_reports(2)
        until(f"count(count_over_time(up[1h]) > 1) == {len(NODES)}")
        node.remove("job-finished")
        kubelet.pods = node.pod_list()
        killed_agent_reports(1)
        until("increase(qgars_solve_seconds_count[5m]) > 0")
        agent.process.kill()
        play_the_incident(rigs)
        until('up{node="killed"} == 0')
        until('qgars_state{node="stood-down",state="standing_down"} == 1')
        until('qgars_solver_fallbacks_total{node="hurt"} > 0')
        yield query


@pytest.fixture
def shown(query):
    def rows(title, node=".+", target=0, namespace=".+", pod=".+"):
        expression = PANELS[title]["targets"][target]["expr"].replace("$node", node)
        expression = expression.replace("$namespace", namespace).replace("$pod", pod)
        for name, value in {"rate_interval": "5m", "range": "1m", "interval": "1s"}.items():
            expression = expression.replace(f"$__{name}", value)
        return [row["metric"] | {"Value": float(row["value"][1])} for row in query(expression)]

    return rows


def columns(rows, *names):
    return sorted(tuple(row.get(name) for name in names) for row in rows)


def test_each_agent_has_its_state_and_mode(shown):
    rows = shown("Is every agent up and acting?")

    assert columns(rows, "node", "Value", "mode") == [
        ("hurt", Health.CONTENDED, "enforce"),
        ("killed", Health.DOWN, "enforce"),
        ("never-started", Health.DOWN, None),
        ("observer", Health.OBSERVING, "observe"),
        ("services", Health.CALM, "enforce"),
        ("stood-down", Health.STANDING_DOWN, "enforce"),
        ("trial", Health.CONTENDED, "trial"),
    ]
    assert shown("Agent on $node", "killed") == [{"node": "killed", "Value": Health.DOWN}]


def test_a_dead_agent_is_red():
    (mapping, _) = PANELS["Agent on $node"]["fieldConfig"]["defaults"]["mappings"]

    assert mapping["options"][f"{Health.DOWN:d}"] == {"text": "DOWN", "color": "red"}


def test_the_hurt_pod_and_the_starved_service_are_named(shown):
    assert columns(shown("Is anybody hurt?"), "node", "pod", "Value") == [
        ("hurt", "default/job-on-hurt", 2),
        ("observer", "default/web", 1),
    ]


def test_lowered_pods_are_named_though_their_agent_is_dead(shown):
    rows = [row for row in shown("Who is lowered now, where, and why?") if row["node"] != "trial"]

    assert columns(rows, "node", "pod", "status", "role") == [
        ("killed", "default/job-on-killed", "stranded", "batch"),
        ("observer", "default/job-on-observer", "hypothetical", "batch"),
    ]
    assert all(row["reason"] and row["Value"] < int(row["kubelet_weight"]) for row in rows)


@pytest.mark.parametrize(
    ("title", "node", "count"),
    [
        ("Down", ".+", 2),
        ("Not acting", ".+", 1),
        ("Observing", ".+", 1),
        ("Working", ".+", 3),
        ("Pods hurt", ".+", 1),
        ("Starved", ".+", 1),
        ("Lowered", "killed|observer", 1),
        ("Lowered", "observer", 0),
        ("Would lower", "killed|observer", 1),
        ("Pods hurt", "killed", None),
        ("Starved", "stood-down", None),
    ],
)
def test_a_count_is_right_or_unknown(shown, title, node, count):
    assert shown(title, node) == ([] if count is None else [{"Value": count}])


def test_the_trial_shows_its_verdict_interval_and_loser(shown, rigs):
    result = rigs["trial"].status()["trial"]
    ratios = [shown("Services' wait, on over off", target=n)[0]["Value"] for n in range(3)]
    (verdict,) = shown("Is it helping?")
    words = PANELS["Is it helping?"]["fieldConfig"]["defaults"]["mappings"][0]["options"]
    losers = shown("Service that lost most, on over off")

    assert ratios == pytest.approx([result["wait_ratio"], *result["wait_ratio_interval"]])
    assert words[f"{verdict['Value']:.0f}"]["text"] == "Less wait"
    assert columns(losers, "node", "pod_name") == [("trial", "loser")]


def test_the_p95_is_the_gauge_and_absent_where_nothing_is_measured(shown, rigs):
    gauges = {name: rigs[name].metric("backlog_p95") for name in rigs.keys() - {"stood-down"}}

    assert {row["node"]: row["Value"] for row in shown("Backlog, p95")} == gauges


@pytest.mark.parametrize("title", PANELS)
def test_panel_shows_the_chosen_nodes_and_no_other(title, shown):
    for number, target in enumerate(PANELS[title]["targets"]):
        rows = wait_for(lambda number=number: shown(title, target=number), 20)

        assert set(re.findall(r"{{(\w+)}}", target.get("legendFormat", ""))) <= rows[0].keys()
        assert not shown(title, "another-node", number)


@pytest.mark.parametrize("name", DASHBOARDS)
def test_node_variable_finds_dead_agents_too(name, query):
    (variable,) = (v for v in DASHBOARDS[name]["templating"]["list"] if v["name"] == "node")
    expression = variable["query"].removeprefix("query_result").replace("$__range", "1h")

    assert {row["metric"]["node"] for row in query(expression)} == NODES


@pytest.mark.parametrize(
    "title",
    [
        *("Is anybody hurt?", "Who is lowered now, where, and why?", "Throttled services"),
        *("Backlog", "Shares", "Weight taken away"),
    ],
)
def test_a_panel_of_pods_shows_the_chosen_pod_and_no_other(title, shown):
    chosen = max(row["pod_name"] for row in shown(title))

    assert {row["pod_name"] for row in shown(title, pod=chosen)} == {chosen}
    assert shown(title, pod="another") == shown(title, namespace="another") == []


@pytest.mark.parametrize("name", DASHBOARDS)
def test_pod_variable_lists_the_pods_of_the_chosen_nodes(name, query):
    (variable,) = (v for v in DASHBOARDS[name]["templating"]["list"] if v["name"] == "pod")
    series, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
    rows = query(series.replace("$node", "observer").replace("$namespace", "default"))

    assert {row["metric"][label] for row in rows} == {"web", "job-on-observer"}


# The others read kube-state-metrics, which does not run here.
OWN_ALERTS = [rule for rule in GROUP["rules"] if "kube_" not in rule["expr"]]


@pytest.mark.parametrize("rule", OWN_ALERTS, ids=lambda rule: rule["alert"])
def test_alert_selects_series_that_exist(rule, query):
    selectors = re.findall(r"\b(?:up|qgars_\w+)\b(?:{[^}]*})?", rule["expr"])

    assert selectors
    assert [selector for selector in selectors if not query(selector)] == []
