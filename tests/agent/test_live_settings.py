"""Settings that change while the agent runs."""

import os
import re
import signal

import pytest
import structlog
import yaml

from qgars_agent.agent.handover import Handover
from qgars_agent.agent.settings_watch import SettingsWatch
from qgars_agent.cgroups.lock import node_lock
from qgars_agent.config.in_force import InForce
from qgars_agent.config.load import Sources, load_settings
from qgars_agent.config.model import Settings
from qgars_agent.kube.feed import PodFeed
from qgars_agent.lab.node.daemons import family
from qgars_agent.telemetry.metrics import Metrics
from tests.agent.test_burst import add_limited
from tests.operator.bed import Bed
from tests.support.apiserver import FakeApiServer
from tests.support.kubelet import FakeKubelet, pod_json, wait_for
from tests.support.plain_node import PlainNode
from tests.support.processes import qgars
from tests.support.rig import Rig, restore_command

CANARY = {"name": "canary", "node_labels": {"pool": "a"}, "settings": {"mode": "enforce"}}


def contenders(node):
    node.add_contenders()


def changed_files(node, before):
    return {name.rpartition("/")[2] for name, value in node.values().items() ^ before.items()}


@pytest.mark.parametrize(
    ("add_pods", "off", "on", "file"),
    [
        (contenders, {"mode": "observe"}, {"mode": "enforce"}, "cpu.idle"),
        (contenders, {"cpu_idle": False}, {"cpu_idle": True}, "cpu.idle"),
        (contenders, {"memory_budget": 0}, {"memory_budget": 0.5}, "memory.low"),
        (add_limited, {"cpu_burst": False}, {"cpu_burst": True}, "cpu.max.burst"),
        (
            add_limited,
            {"cpu_burst_namespaces": []},
            {"cpu_burst_namespaces": ["*"]},
            "cpu.max.burst",
        ),
        (
            PlainNode.add_light_and_heavy,
            {"light_first": False},
            {"light_first": True},
            "cpu.weight",
        ),
        (
            PlainNode.add_light_and_heavy,
            {"light_first_namespaces": ["shop"]},
            {"light_first_namespaces": ["default"]},
            "cpu.weight",
        ),
    ],
)
def test_switching_on_writes_and_switching_off_undoes_in_one_epoch(node, add_pods, off, on, file):
    add_pods(node)
    before = node.values()
    rig = Rig(node, **{"cpu_burst": True, "light_first": True} | off).run(5)
    assert file not in changed_files(node, before)
    rig.configure(**on).run(5)
    assert file in changed_files(node, before)
    rig.configure(**off).run(0.01)
    assert file not in changed_files(node, before)
    rig.configure(mode="observe").run(0.01)
    assert node.values() == before


def test_a_change_keeps_what_is_lowered_and_remembers_who_was_hurt(node):
    _, batch = node.add_contenders()
    rig = Rig(node).run(10)
    writes = rig.writes()
    assert rig.configure(calm_after=2, epoch=0.2).run(3).writes() == writes
    batch.json["status"]["containerStatuses"][0]["restartCount"] = 1
    rig.relist()
    rig.run(1).configure(epoch=0.1).run(5)
    assert batch.weight == 10


def test_gauges_that_are_switched_off_are_no_longer_read_or_obeyed(node):
    gauge = {"qgars/queue-metric": "depth", "qgars/queue-port": "9000"}
    _, short = (node.add(uid, uid=uid, annotations=gauge, use=0.5, wait=0.5) for uid in "ab")
    rig = Rig(node)
    rig.queues = {"a": 40, "b": 0}
    assert rig.run(8).watched and short.weight < 10
    rig.configure(queue_gauges=False).run(0.01)
    assert (rig.watched, short.weight) == ({}, 10)


def test_a_trial_begins_and_ends_with_its_mode(node):
    node.add_contenders()
    rig = Rig(node).run(1)
    assert rig.configure(mode="trial").run(1).status()["trial"]
    assert rig.configure(mode="enforce").run(1).status()["trial"] is None


def test_nothing_is_written_until_the_pool_is_known(node):
    _, batch = node.add_contenders()
    rig = Rig(node, pools=[CANARY | {"settings": {"mode": "observe"}}])
    assert rig.run(5).status()["state"] == "starting"
    assert rig.run(30).status()["state"] == "standing_down"
    assert rig.configure({"pool": "a"}).run(5).writes() == 0
    rig.configure({"pool": "b"}).run(1)
    assert batch.weight == 0


@pytest.mark.parametrize(
    ("server", "url"), [(FakeKubelet, "kubelet_url"), (FakeApiServer, "api_url")]
)
def test_each_source_reads_its_pods_again_under_new_rules(server, url):
    with server([pod_json("p")]) as source:
        given = {"node_name": "node-1", url: source.url}
        feed = PodFeed(Settings(**given), lambda kind: None)
        first = feed.fetch_once()
        rule = {"name": "r", "match": {"workload": "p"}, "weight": 4}
        feed.use(in_force := InForce.on_node(Settings(**given, rules=[rule]), None))
        second = feed.fetch_once()
        feed.stop()
    assert (first.pods[0].sla_weight, second.pods[0].sla_weight) == (1, 4)
    assert second.read_under is in_force


@pytest.fixture
def logs(monkeypatch):
    """Whatever level an earlier test has left the process at."""
    capture = structlog.testing.LogCapture()
    log = structlog.wrap_logger(None, [capture], wrapper_class=structlog.BoundLogger)
    monkeypatch.setattr("qgars_agent.agent.settings_watch.log", log)
    return capture.entries


class Watched:
    """A watch with no thread, whose looks the test makes."""

    def __init__(self, folder, environment=None):
        self.file, self.applied = folder / "settings.yaml", []
        self.file.write_text("mode: observe\n")
        settings = load_settings(self.file, environment or {}, {})
        sources = Sources.of(self.file, environment or {}, {})
        self.metrics = Metrics(settings, 0)
        self.watch = SettingsWatch(settings, sources, dict, self.applied.append, self.metrics)

    def settle(self):
        for _ in range(3):
            self.watch.look()
        return self.metrics.settings_problem


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (lambda file: file.write_text("mode: trial\nepoch: 5s"), "epoch"),
        (lambda file: file.write_text("mode: trial\nstate_dir: /a"), "state_dir in .* restart"),
        (lambda file: file.write_text("rules: ["), "not valid YAML"),
        (lambda file: file.write_text(r'mode: "\UFFFFFFFF"'), "not valid YAML"),
        (lambda file: file.write_text(f"mode: {'x' * 10**4}"), "mode"),
        (lambda file: file.write_text("\n"), "is empty"),
        (lambda file: file.write_bytes(b"# caf\xe9"), "UTF-8"),
        (lambda file: file.unlink(), "cannot read"),
        (lambda file: (file.unlink(), os.mkfifo(file)), "pipe"),
    ],
)
def test_a_bad_file_changes_nothing_and_is_logged_once(tmp_path, logs, spoil, named):
    watched = Watched(tmp_path)
    assert watched.settle() is None
    spoil(watched.file)
    problem = watched.settle()
    assert re.search(named, problem) and len(problem) <= 1000
    assert [entry["problem"] for entry in logs] == [problem]
    watched.file.unlink(missing_ok=True)
    watched.file.write_text("mode: observe\n")
    assert (watched.settle(), watched.applied) == (None, [])


def test_a_file_that_is_half_written_is_not_taken_up(tmp_path):
    watched = Watched(tmp_path)
    watched.file.write_text("window: 4\n")
    watched.watch.look()
    watched.file.write_text("window: 4\nmode: observe\n")
    watched.settle()
    assert [(each.settings.window, each.settings.mode) for each in watched.applied] == [
        (4, "observe")
    ]


def test_a_variable_still_beats_a_changed_file_and_the_log_says_so(tmp_path, logs):
    watched = Watched(tmp_path, {"QGARS_WINDOW": "5"})
    watched.file.write_text("window: 4\nmode: trial\n")
    watched.settle()
    assert [(each.settings.window, each.settings.mode) for each in watched.applied] == [
        (5, "trial")
    ]
    assert [entry["settings"] for entry in logs] == [["window"]]


def test_a_save_that_is_cut_short_leaves_the_last_settings(monkeypatch):
    handover = Handover.holding(Settings(), Sources())
    for window in (2, 3):
        handover.keep(Settings(window=window))
    monkeypatch.setattr(os, "pwrite", lambda *_: None)
    handover.keep(Settings(window=4))
    assert Handover(handover.descriptor).settings.window == 3
    os.close(handover.descriptor)


def publish(folder, **settings):
    """As a kubelet updates a ConfigMap's volume."""
    version = folder / f"..{len(list(folder.glob('..*')))}"
    version.mkdir(parents=True)
    (version / "settings.yaml").write_text(yaml.safe_dump(settings))
    (folder / "..data_tmp").symlink_to(version.name)
    (folder / "..data_tmp").replace(folder / "..data")
    if not (file := folder / "settings.yaml").is_symlink():
        file.symlink_to("..data/settings.yaml")
    return file


def test_the_real_agent_follows_its_file_and_its_labels_and_outlasts_a_bad_file(tmp_path):
    volume = tmp_path / "volume"
    with Bed(tmp_path, config=publish(volume, mode="observe")) as bed, bed.agent() as agent:
        bed.api.label({"pool": "a"})
        wait_for(lambda: "would be lowered" in bed.get("/status")[1])
        processes = family(agent.pid)
        publish(volume, mode="observe", pools=[CANARY])
        bed.wait_until_lowered()
        assert (bed.status()["pool"], bed.status()["settings"]["mode"]) == ("canary", "enforce")
        bed.api.label({"pool": "b"})
        bed.wait_until_restored("contended")
        bed.api.label({"pool": "a"})
        bed.wait_until_lowered()

        publish(volume, mode="observe", window=999)
        assert "window" in wait_for(lambda: bed.status()["settings_problem"])
        assert "qgars_settings_refused 1.0" in bed.get("/metrics")[1]
        assert (bed.status()["mode"], family(agent.pid)) == ("enforce", processes)
        assert qgars("top", env=os.environ | bed.environment()).returncode == 0

        os.kill(processes[1], signal.SIGKILL)
        wait_for(lambda: "LoopRestarted" in bed.reasons(), 120)
        bed.wait_until_lowered()
        wait_for(lambda: bed.status()["settings_problem"])

        publish(volume, mode="observe")
        bed.wait_until_restored("contended")
        assert "qgars_settings_refused 0.0" in bed.get("/metrics")[1]
    assert bed.log.read_text().count("settings refused") == 2


def test_restore_beside_a_paused_agent_does_not_ask_for_a_pause(node, tmp_path):
    (state := tmp_path / "state").mkdir()
    (state / "paused.json").write_text('{"version": 1, "paused": true}')
    with node_lock(node.root, state):
        assert "It is paused" in restore_command(node).stderr
