import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

from tests.deploy.render import only, render
from tests.deploy.tools import CHART, CHECKOUT

CASES = Path(__file__).with_name("alert_cases.yaml")
(GROUP,) = yaml.safe_load((CHART / "files/alerts.yaml").read_text())["groups"]
ALERTS = {rule["alert"] for rule in GROUP["rules"]}


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs Debian's prometheus")
def test_alerts_fire_when_they_should_and_only_then():
    result = subprocess.run(["promtool", "test", "rules", CASES], capture_output=True, text=True)

    assert result.returncode == 0, result.stdout + result.stderr


def test_every_alert_has_a_firing_case_and_a_runbook_entry():
    tests = yaml.safe_load(CASES.read_text())["tests"]
    checks = [check for test in tests for check in test["alert_rule_test"]]
    runbook = (CHECKOUT / "docs/runbook.md").read_text(encoding="utf-8")

    assert {check["alertname"] for check in checks if check.get("exp_alerts")} == ALERTS
    assert set(re.findall(r"^## (Qgars\w+)$", runbook, re.MULTILINE)) == ALERTS


def test_the_chart_watches_its_own_daemonset():
    objects = render("--set", "prometheusRule.enabled=true", release="edge")
    name = only("DaemonSet", objects)["metadata"]
    (group,) = only("PrometheusRule", objects)["spec"]["groups"]
    exprs = {rule["alert"]: rule["expr"] for rule in group["rules"]}

    assert name["name"] == "edge-qgars"
    scope = f'namespace="{name["namespace"]}", '
    assert scope + 'pod=~"edge-qgars-[^-aeiou]+"' in exprs["QgarsAgentPending"]
    assert scope + 'daemonset="edge-qgars"' in exprs["QgarsAgentMissing"]
