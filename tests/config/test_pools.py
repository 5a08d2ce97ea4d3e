import pytest

from qgars_agent.config.file import SettingsError
from qgars_agent.config.in_force import InForce
from qgars_agent.config.load import load_settings

FILE = """\
mode: observe
epoch: 200ms
trusted_namespaces: [a, b]
pools:
  - name: spared
    node_labels: {node-role.kubernetes.io/control-plane: ""}
    settings: {}
  - name: canary
    node_labels: {pool: 01, spot: no}
    settings: {mode: enforce, trusted_namespaces: [c], epoch: }
"""
CANARY = {"pool": "01", "spot": "no", "zone": "a"}


@pytest.fixture
def load(tmp_path):
    def load(text=FILE, environment=None, flags=None):
        (tmp_path / "settings.yaml").write_text(text)
        return load_settings(tmp_path / "settings.yaml", environment or {}, flags or {})

    return load


@pytest.mark.parametrize(
    ("labels", "pool", "mode"),
    [
        (CANARY, "canary", "enforce"),
        (CANARY | {"node-role.kubernetes.io/control-plane": ""}, "spared", "observe"),
        ({"pool": "01"}, None, "observe"),
        ({}, None, "observe"),
    ],
)
def test_the_first_pool_whose_labels_all_match_wins(load, labels, pool, mode):
    in_force = InForce.on_node(load(), labels)
    assert (in_force.pool, in_force.settings.mode, in_force.undecided) == (pool, mode, False)


def test_a_pool_replaces_what_it_sets_and_inherits_the_rest(load):
    settings = InForce.on_node(load(), CANARY).settings
    assert (settings.trusted_namespaces, settings.epoch) == (("c",), 0.2)


def test_unknown_labels_matter_only_with_pools(load):
    assert InForce.on_node(load(), None).undecided
    assert not InForce.on_node(load("mode: observe"), None).undecided


@pytest.mark.parametrize("given", [({"QGARS_MODE": "trial"}, {}), ({}, {"mode": "trial"})])
def test_variables_and_flags_beat_a_pool(load, given):
    settings = InForce.on_node(load(FILE, *given), CANARY).settings
    assert (settings.mode, settings.trusted_namespaces) == ("trial", ("c",))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("node_labels: {a: b}, settings: {epoch: 5s}", "pool 'p': epoch: .*0.5"),
        ("node_labels: {a: b}, settings: {mdoe: trial}", "'mdoe'; did you mean mode"),
        ("node_labels: {a: b}, settings: {state_dir: /a}", "'p': state_dir cannot differ"),
        ("node_labels: {a: b}, settings: {pools: []}", "'p': pools cannot differ"),
        ("node_labels: {a: b}, settings: {rules: [{name: r}]}", "'p': rules: rule 'r': match"),
        ("node_labels: {a: b}, settings: [mode]", "pool 'p': settings"),
        ("node_labels: {a: b}, mode: trial", "pool 'p': unknown key 'mode'"),
        ("node_labels: {}, settings: {mode: trial}", "pool 'p': node_labels is empty"),
        ("node_labels: {a: b*}", "pool 'p': node_labels: a: .*label value"),
        ("settings: {mode: trial}", "pool 'p': node_labels"),
        ("node_labels: {a: b}}, {name: p, node_labels: {c: d}", "two pools are named 'p'"),
    ],
)
def test_a_bad_pool_is_refused_by_name(load, body, message):
    with pytest.raises(SettingsError, match=f"pools.*{message}"):
        load(f"pools: [{{name: p, {body}}}]")
