"""A trial across restarts and changes of settings."""

import errno
import json
import os
import signal
import threading
from contextlib import contextmanager

import pytest

from qgars_agent.config.model import Settings
from qgars_agent.trial.file import TrialFile
from qgars_agent.trial.store import TrialStore, settings_digest
from tests.support.kubelet import FakeKubelet, wait_for
from tests.support.processes import running_agent
from tests.support.rig import failing

TRIAL = {"mode": "trial", "trial_period": 2}


@pytest.fixture
def path(node):
    return node.root.parent / "state" / "trial.json"


@pytest.fixture
def errors():
    return []


@pytest.fixture
def agent(node, start, path, errors):
    """One life of an agent. Its file is complete when the `with` ends."""
    node.add_contenders()

    @contextmanager
    def living(**settings):
        file = TrialFile(path.parent, errors.append)
        rig = start(trials=TrialStore(file), **TRIAL | settings)
        file.start()
        try:
            yield rig
        finally:
            rig.controller.restore(rig.now)
            file.stop()
            file._thread.join()

    return living


def periods(rig):
    return rig.status()["trial"]["periods"]


def test_a_trial_goes_on_after_a_restart(agent, errors):
    with agent(pod_uid="first") as rig:
        before = rig.run(22).status()["trial"]
    with agent(pod_uid="second", log_level="debug") as rig:
        assert rig.run(0.1).status()["trial"] == before | {"phase": "uncounted"}
        assert (before["periods"], periods(rig.run(5)), errors) == (10, 12, [])


def test_a_real_agent_that_is_killed_resumes_its_trial(node, path):
    node.add_contenders()
    settings = {name: str(value) for name, value in TRIAL.items()}
    with FakeKubelet(node.pod_list()) as kubelet, node.running():
        with running_agent(node.root, kubelet.url, path.parent, **settings) as agent:
            wait_for(path.exists, timeout=120)
            os.kill(agent.loop_pid, signal.SIGKILL)
        (saved,) = json.loads(path.read_text())["trials"]
        with running_agent(node.root, kubelet.url, path.parent, **settings) as agent:
            trial = wait_for(lambda: json.loads(agent.get("/status")[1])["trial"])

    assert (trial["started"], trial["periods"] >= 2) == (saved["started"], True)


def test_other_settings_have_a_trial_of_their_own_and_the_first_can_be_resumed(agent):
    lives = [({}, 9), ({"light_first": True}, 5), ({"mode": "enforce"}, 5), ({}, 1)]
    found = []
    for settings, seconds in lives:
        with agent(**settings) as rig:
            found.append((rig.run(seconds).status()["trial"] or {}).get("periods"))

    assert found == [4, 2, None, 4]


def test_a_live_change_keeps_the_trial_only_if_no_pod_is_treated_differently():
    store = TrialStore()
    running = store.trial_for(Settings(**TRIAL))

    assert store.trial_for(Settings(**TRIAL, log_level="debug", light_first=False)) is running
    assert store.trial_for(Settings(**TRIAL, batch_labels=["bulk"])) is not running
    assert store.trial_for(Settings(mode="observe")) is None


def test_a_new_setting_at_its_default_ends_no_trial():
    class Later(Settings):
        novelty: bool = False

    assert settings_digest(Later(**TRIAL)) == settings_digest(Settings(**TRIAL))
    assert settings_digest(Later(**TRIAL, novelty=True)) != settings_digest(Settings(**TRIAL))


def test_only_recent_trials_are_kept(agent, path):
    for seed in range(6):
        with agent(seed=seed) as rig:
            rig.run(5)
    document = json.loads(path.read_text())
    document["trials"][0]["updated"] -= 8 * 86400
    path.write_text(json.dumps(document))

    assert (document["version"], len(document["trials"])) == (1, 4)
    for seed, expected in ((5, 0), (4, 2), (0, 0)):
        with agent(seed=seed) as rig:
            assert periods(rig.run(0.1)) == expected


@pytest.mark.parametrize(
    "text",
    [
        "",
        "[]",
        '{"version": 2, "trials": []}',
        '{"version": 1, "trials": [{"updated": NaN}]}',
        '{"version": 1, "trials": [{"comparison": {"pods": {"a": {"squares": -1}}}}]}',
        pytest.param("[" * 100_000, id="deep"),
    ],
)
def test_a_file_that_cannot_be_read_is_kept_aside(agent, path, errors, text):
    path.parent.mkdir()
    path.write_text(text)
    with agent() as rig:
        assert periods(rig.run(5)) == 2

    assert (errors, path.with_suffix(".unread").read_text()) == (["trial"], text)
    assert len(json.loads(path.read_text())["trials"]) == 1


def test_a_stalled_disk_holds_up_no_epoch(agent, monkeypatch):
    stalled, answers = threading.Event(), threading.Event()
    monkeypatch.setattr(os, "fsync", lambda descriptor: (stalled.set(), answers.wait()))
    with agent() as rig:
        try:
            rig.run(5)
            wait_for(stalled.is_set)
            assert periods(rig.run(8)) == 6
        finally:
            answers.set()
    with agent() as rig:
        assert periods(rig.run(0.1)) == 6


def test_a_full_disk_costs_only_the_newest_periods(agent, path, errors, monkeypatch):
    with agent() as rig:
        rig.run(5)
    with monkeypatch.context() as patched:
        patched.setattr(os, "fsync", failing(errno.ENOSPC))
        with agent() as rig:
            assert periods(rig.run(5)) == 4
    wait_for(lambda: not path.with_suffix(".new").exists())
    with agent() as rig:
        assert (periods(rig.run(0.1)), set(errors)) == (2, {"trial"})
