"""`qgars config check`."""

import json

import pytest
import yaml
from click.testing import CliRunner

from qgars_agent.cli.node.config import command
from qgars_agent.config.values import CHART_VALUES
from tests.deploy.tools import CHART
from tests.support.processes import qgars

SETTINGS = """\
light_first: true
light_first_namespaces: [shop]
rules: [{name: search, match: {workload: search}, light_first: true}]
pools: [{name: canary, node_labels: {pool: a}, settings: {mode: enforce, cpu_burst: true}}]
strict_tenants: true
"""
VALUES = yaml.safe_dump({"mode": "observe", "settings": yaml.safe_load(SETTINGS)})


@pytest.fixture
def check(tmp_path):
    def check(text, **options):
        (tmp_path / "file.yaml").write_text(text)
        arguments = ["check", str(tmp_path / "file.yaml")]
        return CliRunner().invoke(command, arguments, catch_exceptions=False, **options)

    return check


@pytest.mark.parametrize("text", [f"mode: observe\n{SETTINGS}", VALUES])
def test_either_kind_of_file_shows_what_holds_in_each_pool(check, text):
    result = check(text, env={"QGARS_MODE": "nonsense"})
    assert result.exit_code == 0
    assert result.stdout.splitlines()[1:] == [
        "pool canary (pool=a): mode enforce; light_first for shop, rule search; "
        "cpu_burst for everybody",
        "other nodes: mode observe; light_first for shop, rule search",
    ]


def test_the_output_of_helm_get_values_can_be_piped_in():
    result = qgars("config", "check", "-", input=f"USER-SUPPLIED VALUES:\n{VALUES}")
    assert (result.returncode, "pool canary" in result.stdout) == (0, True)


def test_the_charts_own_values_are_known_and_accepted(check):
    assert (
        json.loads((CHART / "values.schema.json").read_text())["properties"].keys() <= CHART_VALUES
    )
    for path in [*CHART.glob("values*.yaml"), *CHART.glob("ci/*.yaml")]:
        assert check(path.read_text()).exit_code == 0, path


def test_values_may_use_anchors_and_nulls(check):
    pools = "[&a {name: a, node_labels: {x: 1}, settings: {mode: trial}}, {<<: *a, name: b}]"
    output = check(f"settings: {{epoch: null, pools: {pools}}}").stdout
    assert "pool b (x=1): mode trial" in output
    assert "note: pool b gets no node" in output


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("cpu_burst_namespaces: [shop]", "does nothing until cpu_burst is true"),
        ("{}", "every namespace is trusted"),
    ],
)
def test_what_is_seldom_meant_gets_a_note(check, text, note):
    result = check(text)
    assert (result.exit_code, note in result.stdout) == (0, True)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("", "is empty"),
        ("epoch: 5s", "epoch = '5s'"),
        ("settings: {epoch: 5s}", "epoch = '5s'"),
        ("settings: {rules: [{name: opt out, match: {namespace: a}, weight: 2}]}", "'opt out'"),
        ("settings: {rules: [{name: r, match: {namespace: a}}]}", "rule 'r': it sets none"),
        ("settings: {rules: [{name: r, match: {namespace: team-*}, weight: 2}]}", "namespace"),
        ("settings: {hedge: off}", "hedge = 'false'"),
        ("settings: {mode: trial}", "mode in"),
        ("settings: [epoch]", "settings in"),
        ("settings: {}\nmode: enforec", "mode = 'enforec'"),
        ("podEvents: perhaps", "pod_events"),
        ("image: {tag: a}\nlight_first: true", "belongs under `settings`"),
        ("image: {tag: a}\nsetings: {epoch: 1}", "did you mean settings"),
        ("lightFirst: true", "did you mean light_first"),
        ("settings: {window: 1, window: 2}", "set twice"),
        ("settings: !what {}", "not valid YAML"),
        ("settings: {", "not valid YAML"),
        ("solver: nowhere", "solver address"),
        ("api_url: ftp://a", "api_url"),
        ("fleet_pause: name", "NAMESPACE/NAME"),
        ('image: {}\n"\\e[2J": 1', "\\x1b[2J"),
    ],
)
def test_a_refusal_names_the_key(check, text, named):
    result = check(text)
    assert (result.exit_code, result.stdout) == (1, "")
    assert named in result.stderr
