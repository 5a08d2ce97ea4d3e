"""`idle_search`, on a plain file. `tests/kernel` switches the real feature."""

import json
import os

import pytest

from qgars_agent.agent.doctor import Verdict, kernel
from qgars_agent.cgroups import cgroupfs
from tests.support.plain_node import QUIET
from tests.support.rig import (
    Rig,
    attributes,
    failing,
    lose_attributes,
    lose_journal,
    restore_command,
)


@pytest.fixture
def features(node, tmp_path):
    node.add_contenders()
    (path := tmp_path / "features").write_text("PLACE_LAG NO_HRTICK SIS_UTIL WA_IDLE \n")
    return path


def start(node, features, **settings):
    return Rig(node, **{"idle_search": True, "sched_features": features} | settings)


def is_on(features):
    return "NO_SIS_UTIL" in features.read_text().split()


def journal_version(rig):
    return json.loads(rig.journal.path.read_text().splitlines()[0])["version"]


def test_it_follows_a_change_of_the_setting(node, features):
    rig = start(node, features, idle_search=False).run(3)
    for wanted in (True, False):
        rig.configure(idle_search=wanted).run(0.01)
        assert is_on(features) == wanted


def test_it_is_on_only_while_the_node_is_contended(node, features):
    rig = start(node, features, calm_after=2).run(5)
    assert (is_on(features), journal_version(rig)) == (True, 3)
    for pod in node.pods.values():
        pod.behave(**QUIET)
    rig.run(30)
    assert (is_on(features), journal_version(rig)) == (False, 1)
    assert rig.metric("cgroup_writes_total", file="sched/features") == 2


@pytest.mark.parametrize("settings", [{"idle_search": False}, {"mode": "observe"}])
def test_it_is_not_written_unless_asked_for_and_enforcing(node, features, settings):
    before = features.read_text()
    rig = start(node, features, **settings).run(5)
    assert (rig.status()["state"], features.read_text()) == ("contended", before)


def test_a_trial_switches_it_with_the_weights(node, features):
    rig, seen = start(node, features, mode="trial", trial_period=4).run(5), set()
    rig.run(30, each=lambda: seen.add((rig.metrics.snapshot.trial.enforcing, is_on(features))))
    assert seen == {(True, True), (False, False)}


def test_a_pause_and_a_stop_undo_it(node, features):
    rig = start(node, features).run(5)
    rig.paused = True
    assert not is_on(rig.run(1) and features)
    rig.paused = False
    assert is_on(rig.run(5) and features)
    assert (rig.stop(), is_on(features), attributes(node)) == (True, False, [])


@pytest.mark.parametrize("lose", [lose_journal, lose_attributes])
@pytest.mark.parametrize("undo", [restore_command, Rig])
def test_after_a_crash_either_record_undoes_it_with_no_setting(node, features, lose, undo):
    start(node, features).run(5).crash()
    assert is_on(features)
    lose(node)
    undo(node)
    assert not is_on(features)


def test_an_operators_own_switch_stays(node, features):
    features.write_text("NO_SIS_UTIL\n")
    rig = start(node, features).run(5)
    rig.stop()
    assert is_on(features)
    assert rig.metric("cgroup_writes_total", file="sched/features") == 0


def test_a_file_that_is_no_longer_mounted_is_reported_and_not_forgotten(node, features):
    start(node, features).run(5).crash()
    hidden = features.rename(features.with_name("hidden"))
    result = restore_command(node)
    assert (result.exit_code, str(features) in result.output) == (1, True)
    assert node.pods["batch"].weight == 10
    hidden.rename(features)
    assert (restore_command(node).exit_code, is_on(features)) == (0, False)


@pytest.mark.parametrize(
    ("damage", "words"),
    [(os.unlink, "debugfs is not mounted"), (lambda path: os.truncate(path, 0), "does not list")],
)
def test_without_the_feature_the_agent_runs_and_doctor_says_why(node, features, damage, words):
    damage(features)
    rig = start(node, features).run(5)
    assert (node.pods["batch"].weight, rig.problems.open) == (0, {})
    assert rig.status()["limitations"] == ["no_idle_search"]
    finding = kernel.idle_search(rig.settings)
    assert (finding.verdict, words in finding.detail) == (Verdict.WARN, True)


def test_a_refused_switch_holds_up_no_weight(node, features, monkeypatch):
    write, refuse = cgroupfs.write, failing(22)
    monkeypatch.setattr(
        cgroupfs, "write", lambda path, value: (refuse if path == features else write)(path, value)
    )
    rig = start(node, features).run(5)
    assert (node.pods["batch"].weight, list(rig.problems.open)) == (0, ["sched/features"])
