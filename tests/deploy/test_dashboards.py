"""A real Prometheus scrapes a running agent, and answers the dashboards' and alerts' queries."""

import json
import re
import shutil
import subprocess
import time
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from urllib.parse import urlencode

import pytest
import yaml

from tests.deploy.tools import CHART
from tests.support.kubelet import FakeKubelet, wait_for
from tests.support.plain_node import PlainNode
from tests.support.processes import free_address, running_agent

pytestmark = pytest.mark.skipif(not shutil.which("prometheus"), reason="needs Debian's prometheus")

NODE = "node-1.example.com"
DASHBOARDS = {path.stem: json.loads(path.read_bytes()) for path in CHART.glob("dashboards/*.json")}
QUERIES = {
    f"{name}: {panel['title']}: {target['legendFormat']}": target
    for name, dashboard in sorted(DASHBOARDS.items())
    for panel in dashboard["panels"]
    for target in panel.get("targets", ())
}
(GROUP,) = yaml.safe_load((CHART / "files/alerts.yaml").read_text())["groups"]


@contextmanager
def running_prometheus(folder, target):
    # The labels that the PodMonitor gives a target.
    scraped = {"targets": [target], "labels": {"node": NODE, "app_kubernetes_io_name": "qgars"}}
    job = {"job_name": "qgars", "scrape_interval": "1s", "static_configs": [scraped]}
    (folder / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))
    address = free_address()
    command = [
        *("prometheus", f"--config.file={folder}/prometheus.yml", "--log.level=warn"),
        *(f"--storage.tsdb.path={folder}/data", f"--web.listen-address={address}"),
    ]

    def query(expression):
        with closing(HTTPConnection(address, timeout=60)) as connection:
            try:
                connection.request("GET", f"/api/v1/query?{urlencode({'query': expression})}")
            except ConnectionError:
                return []
            response = connection.getresponse()
            body = response.read()
        if response.status == 503:  # Still starting.
            return []
        assert response.status == 200, body
        return [row for row in json.loads(body)["data"]["result"] if row["value"][1] != "NaN"]

    with subprocess.Popen(command) as prometheus:
        try:
            yield query
        finally:
            prometheus.kill()


@pytest.fixture(scope="module")
def query(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prometheus")
    node = PlainNode(folder / "cgroup")
    node.add_contenders()
    with (
        node.running(),
        FakeKubelet(node.pod_list()) as kubelet,
        running_agent(node.root, kubelet.url, folder / "state", node_name=NODE) as agent,
        running_prometheus(folder, agent.address) as query,
    ):
        ready = "qgars_lowered_pods > 0 and increase(qgars_solve_seconds_count[5m]) > 0"
        wait_for(lambda: time.sleep(0.2) or query(ready), 120)
        yield query


def filled_in(expression, node):
    return expression.replace("$node", node).replace("$__rate_interval", "5m")


@pytest.mark.parametrize("name", QUERIES)
def test_panel_shows_the_chosen_node_and_no_other(name, query):
    target = QUERIES[name]
    rows = wait_for(lambda: query(filled_in(target["expr"], NODE)), 60)

    assert set(re.findall(r"{{(\w+)}}", target["legendFormat"])) <= rows[0]["metric"].keys()
    assert not query(filled_in(target["expr"], "another-node"))


def test_lowered_panel_names_the_busy_pod(query):
    target = next(target for name, target in QUERIES.items() if "Who was lowered" in name)
    rows = wait_for(lambda: query(filled_in(target["expr"], ".+")), 60)

    assert [row["metric"]["pod_name"] for row in rows] == ["batch"]


@pytest.mark.parametrize("name", DASHBOARDS)
def test_node_variable_finds_the_node(name, query):
    (variable,) = (v for v in DASHBOARDS[name]["templating"]["list"] if v["name"] == "node")
    series, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()

    assert [row["metric"][label] for row in query(series)] == [NODE]


@pytest.mark.parametrize("rule", GROUP["rules"], ids=lambda rule: rule["alert"])
def test_alert_selects_series_that_exist(rule, query):
    selectors = re.findall(r"\b(?:up|qgars_\w+)\b(?:{[^}]*})?", rule["expr"])

    assert selectors
    assert [selector for selector in selectors if not query(selector)] == []
