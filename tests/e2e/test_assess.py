"""`kubectl qgars assess` with nothing installed, and `report` on a trial. Each also runs alone."""

import json

import pytest

from tests.e2e.cluster import NAMESPACE, until
from tests.e2e.laptop import qgars_fleet
from tests.e2e.release import NO_SIDECAR, PORT

pytestmark = pytest.mark.timeout(2400)

SERVICE = {"namespace": NAMESPACE, "kind": "Deployment", "name": "service"}
JOB = {"namespace": NAMESPACE, "kind": "Job", "name": "batch"}


def test_assess_finds_the_service_behind_the_job_with_nothing_installed(
    release, cluster, node, batch
):
    release.uninstall()
    batch.run()
    arguments = "assess", "--duration=45s", "--pool-label=kubernetes.io/hostname", "-o", "json"
    assessment = json.loads(qgars_fleet(cluster, *arguments).stdout)
    pools = {pool["name"]: pool for pool in assessment["pools"]}
    pool = pools[node.name]

    assert pools.keys() == {each["metadata"]["name"] for each in cluster.get("nodes")["items"]}
    assert not assessment["installed"]
    assert any(JOB.items() <= row.items() for row in pool["would_yield"]), pool
    if pool["without_pressure"]:
        assert pool["verdict"] == "unknown"
        pytest.skip("this kubelet reports no pressure, and assess says so")
    rows = [row for row in pool["waiting"] if SERVICE.items() <= row.items()]
    assert [(row["cause"], row["behind"][0]) for row in rows] == [("batch", JOB)], pool
    assert "trial" in json.dumps(assessment["values"])


def test_report_gives_a_verdict_that_outlasts_the_agents_restart(
    release, cluster, node, batch, tmp_path
):
    def trial():
        return json.loads(cluster.fetch(release.pod(), PORT, "/status"))["trial"]

    release.apply(mode="trial", settings={"trial_period": 4, **NO_SIDECAR})
    batch.run()
    until(lambda: trial()["periods"] >= 10, "ten periods have been compared")
    batch.rest()
    before = trial()
    cluster.kubectl("delete", "pod", release.pod()["metadata"]["name"])
    until(trial, "the new agent answers")

    page = tmp_path / "report.html"
    arguments = "report", "-o", "json", "--html", str(page)
    report = json.loads(qgars_fleet(cluster, *arguments).stdout)

    assert report["fleet"]["started"] == before["started"]
    assert report["fleet"]["periods"] >= before["periods"]
    assert report["fleet"]["verdict"] != "too_early"
    assert report["fleet"]["batch_cores"]["off"] > 0
    assert [each["name"] for pool in report["pools"] for each in pool["by_node"]] == [node.name]
    assert page.read_text().count("<svg") == 3
