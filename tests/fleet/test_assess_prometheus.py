"""`qgars fleet assess --prometheus`, against a real Prometheus that holds two scripted hours."""

import base64
import json
import shutil
import subprocess
from contextlib import closing, suppress
from http.client import HTTPConnection

import pytest

from qgars_agent.fleet.assess import prometheus as client
from qgars_agent.fleet.assess.usage import USE
from tests.fleet.scripted_nodes import add_node, job, line, scene, series, service
from tests.support.kubelet import FakeServer, wait_for
from tests.support.processes import free_address

NOW, HOURS = 1_790_006_100, 2
SCENES = ("jobs", "heavy", "throttled", "calm")
CRON_POD = {"namespace": "shop", "pod": "nightly-29833400-night"}


def scraped():
    """(metric, labels, rate, first minute, last minute), as three kinds of set-up keep them."""
    whole = 0, 60 * HOURS
    for cpus in (2, 192):
        for name in SCENES:
            node = f"{name}-{cpus}"
            for metric, labels, rate in series(node, scene(name, cpus)):
                if cpus == 2:
                    # Scraped twice, and without the node's own cgroups.
                    for copy in ("kubelet", "again") if labels["pod"] else ():
                        yield metric, labels | {"node": node, "job": copy}, rate, *whole
                elif labels["container"] or not labels["pod"]:
                    yield metric, labels | {"instance": f"{node}:10250"}, rate, *whole
    for metric, labels, rate in series("old", scene("jobs", 2), pressure=None):
        yield metric, labels | {"node": "old"}, rate, *whole

    # For half an hour a CronJob's pod, since deleted, filled the node.
    night = [service("web", 0.15, 0.4), job("nightly-29833400", 1.8)]
    for metric, labels, rate in series("night", night):
        if labels["pod"] == CRON_POD["pod"]:
            yield metric, labels | {"node": "night"}, rate, 30, 60
        elif labels["pod"] and metric == USE:
            yield metric, labels | {"node": "night"}, rate, *whole
        elif labels["pod"]:
            yield metric, labels | {"node": "night"}, rate, 30, 60
    owner = {"created_by_kind": "Job", "created_by_name": "nightly-29833400", "node": "night"}
    yield "kube_pod_info", CRON_POD | owner, None, 30, 60


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    if not shutil.which("promtool"):
        pytest.skip("needs Debian's prometheus")
    folder, start = tmp_path_factory.mktemp("prometheus"), NOW - 3600 * HOURS
    lines = [
        line(metric, labels, 1 if rate is None else rate * 60 * minute, start + 60 * minute)
        for metric, labels, rate, first, last in sorted(scraped(), key=lambda row: row[0])
        for minute in range(first, last + 1, 2)
    ]
    (folder / "past.txt").write_text("".join(lines) + "# EOF\n")
    (folder / "prometheus.yml").write_text("{}")
    backfill = ["promtool", "tsdb", "create-blocks-from", "openmetrics", "past.txt", "data"]
    subprocess.run(backfill, cwd=folder, check=True, capture_output=True)
    address = free_address()

    def is_ready():
        with closing(HTTPConnection(address, timeout=60)) as connection, suppress(ConnectionError):
            connection.request("GET", "/-/ready")
            return connection.getresponse().status == 200

    command = ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    command += [f"--web.listen-address={address}", "--log.level=warn"]
    with subprocess.Popen(command, cwd=folder) as process:
        try:
            wait_for(is_ready, timeout=120)
            yield f"http://{address}"
        finally:
            process.kill()


@pytest.fixture
def assess(fleet, monkeypatch):
    real = client.Prometheus
    monkeypatch.setattr(client, "Prometheus", lambda *given: real(*given[:-1], NOW))
    return lambda url, *more: fleet("assess", f"--prometheus={url}", *more)


def pools(result):
    return {pool["name"]: pool for pool in json.loads(result.stdout)["pools"]}


def test_the_scenes_are_told_apart_however_they_are_scraped(api, prometheus, assess):
    for cpus in (2, 192):
        for name in SCENES:
            add_node(api, f"{name}-{cpus}", scene(name, cpus), cpus, pool=f"{name}-{cpus}")
    add_node(api, "old", scene("jobs", 2), pool="old")
    found = pools(assess(prometheus, "--duration=2h", "-o", "json"))

    for cpus in (2, 192):
        helps = [found[f"{name}-{cpus}"]["helps"] for name in SCENES]
        assert helps == [["defaults"], ["light_first"], ["cpu_burst"], []]
        assert found[f"jobs-{cpus}"]["busy"]["peak"] == pytest.approx(0.985, abs=0.01)
    assert found["old"]["verdict"] == "unknown"
    assert ("get", "nodes/proxy") not in api.calls


def test_a_job_that_has_gone_is_found_by_its_owner(api, prometheus, assess):
    add_node(api, "night", [service("web", 0.15)])
    pool = pools(assess(prometheus, "-o", "json"))["general"]
    (row,) = (row for row in pool["waiting"] if row["cause"] == "batch")

    assert row["behind"] == [{"namespace": "shop", "kind": "CronJob", "name": "nightly"}]
    assert row["how_often"] == pytest.approx(0.25, abs=0.05)
    assert pools(assess(prometheus, "--duration=30m", "-o", "json"))["general"]["helps"] == []
    assert "of the last 24 h" in assess(prometheus).stdout


def test_a_node_that_prometheus_does_not_know_is_named(api, prometheus, assess):
    add_node(api, 'stranger"} or {', scene("jobs", 2))
    result = assess(prometheus)

    assert (result.exit_code, 'Could not read stranger"} or {' in result.stdout) == (1, True)
    assert "comes before /api/v1" in assess(f"{prometheus}/api/v1").stderr


class Impostor(FakeServer):
    reply = 200, b"<html>Log in</html>"

    def answer(self, http):
        self.headers = http.headers
        http.reply(*self.reply)


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (Impostor.reply, "does not answer as Prometheus"),
        ((200, b'{"data": {"result": [{"metric": {"node": 1}}]}}'), "does not answer as"),
        ((200, b'{"data": {"result": []}}'), "must scrape /metrics/cadvisor"),
        ((401, b""), "--prometheus-header"),
        ((422, b'{"error": "too many samples\\u001b"}'), "too many samples\\x1b"),
    ],
)
def test_credentials_are_sent_but_never_shown(api, assess, reply, words):
    add_node(api, "a", [])
    with Impostor() as server:
        server.reply = reply
        url = server.url.replace("//", "//ada:s%40cret@")
        result = assess(url, "--prometheus-header=X-Scope-OrgID: shop")

    assert (result.exit_code, words in result.stderr, "cret" in result.output) == (1, True, False)
    assert server.headers["X-Scope-OrgID"] == "shop"
    assert server.headers["Authorization"] == f"Basic {base64.b64encode(b'ada:s@cret').decode()}"


def test_an_address_that_is_none_or_does_not_answer_is_explained(api, assess):
    add_node(api, "a", [])

    assert "cannot reach" in assess(free_address()).stderr
    for wrong in (["file:///nowhere"], [""], [free_address(), "--prometheus-header=token"]):
        assert assess(*wrong).exit_code == 2
