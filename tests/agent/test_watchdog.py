"""The installed agent, as its loop freezes, blocks, dies or cannot start."""

import json
import os
import resource
import signal

import pytest
from click.testing import CliRunner

from qgars_agent.agent.watchdog.child import Activity, Silence
from qgars_agent.agent.watchdog.heartbeat import BEAT, FAREWELL
from qgars_agent.cli import main
from qgars_agent.lab.node.daemons import family
from tests.operator.bed import Bed
from tests.support.kubelet import wait_for
from tests.support.processes import has_ended, qgars
from tests.support.rig import Rig

LOOK = 0.25


def seconds_until_stalled(state, cores, message=BEAT, look=LOOK):
    silence, looks = Silence(stuck_after=30), 0
    silence.note(look, message, Activity(b"S", 0))
    while not silence.stall():
        looks += 1
        silence.note(look, b"", Activity(state, looks * look * cores))
    return looks * look


@pytest.mark.parametrize(
    ("state", "cores", "message", "seconds"),
    [
        pytest.param(b"T", 0, BEAT, 2, id="frozen"),
        pytest.param(b"S", 0, BEAT, 2, id="deadlocked"),
        pytest.param(b"D", 0, BEAT, 2, id="blocked on a disk"),
        pytest.param(b"R", 1, BEAT, 2, id="spinning"),
        pytest.param(b"R", 0.125, BEAT, 16, id="short of CPU"),
        pytest.param(b"R", 0, BEAT, 30, id="starved"),
        pytest.param(b"R", 1, b"", 299.75, id="importing"),
        pytest.param(b"T", 0, b"", 2, id="frozen while importing"),
        pytest.param(b"S", 0, FAREWELL, 20, id="closing down"),
    ],
)
def test_when_a_silent_loop_counts_as_stalled(state, cores, message, seconds):
    assert seconds_until_stalled(state, cores, message) == seconds


def test_a_loop_that_was_frozen_with_its_watchdog_may_wake_up():
    assert seconds_until_stalled(b"S", 0, look=600) > 600


def block_on_a_file(bed, loop):
    limit = bed.node.pods["web"].path / "cpu.max"
    os.mkfifo(limit.with_name("fifo"))
    limit.rename(limit.with_name("plain"))
    limit.with_name("fifo").rename(limit)
    wait_for(lambda: has_ended(loop), 60)
    limit.with_name("plain").replace(limit)


FAULTS = [
    ("stalled", lambda bed, loop: os.kill(loop, signal.SIGSTOP)),
    ("crashed", lambda bed, loop: os.kill(loop, signal.SIGKILL)),
    ("stalled", block_on_a_file),
    ("stalled", lambda bed, loop: resource.prlimit(loop, resource.RLIMIT_NOFILE, (3, 3))),
]


@pytest.mark.parametrize(("cause", "fault"), FAULTS, ids=["stop", "kill", "block", "descriptors"])
def test_the_watchdog_restores_reports_and_starts_afresh(tmp_path, cause, fault):
    def taken_over():
        lines = map(json.loads, bed.log.read_text().split("\n")[:-1])
        return [line for line in lines if line["event"] == "the watchdog took over"]

    with Bed(tmp_path) as bed, bed.agent() as agent:
        bed.wait_until_lowered()
        _, loop = family(agent.pid)
        fault(bed, loop)
        (line,) = wait_for(taken_over, 60)
        assert (line["restored"] > 0, line["unrestored"]) == (True, [])
        wait_for(lambda: "LoopRestarted" in bed.reasons(), 120)
        assert has_ended(loop)
        bed.wait_until_lowered()
        _, page = bed.get("/metrics")
        assert f'qgars_watchdog_restarts_total{{cause="{cause}"}} 1.0' in page
        assert 'qgars_errors_total{kind="loop"} 1.0' in page
    assert (agent.returncode, bed.node.values()) == (0, bed.originals)


def test_a_stop_restores_though_the_loop_is_frozen(tmp_path):
    with Bed(tmp_path) as bed, bed.agent() as agent:
        bed.wait_until_lowered()
        _, loop = family(agent.pid)
        os.kill(loop, signal.SIGSTOP)
    assert (agent.returncode, bed.node.values(), has_ended(loop)) == (0, bed.originals, True)


def test_doctor_sees_an_agent_that_is_frozen_whole_and_then_what_it_left(tmp_path):
    def failures():
        result = qgars("doctor", env=os.environ | bed.environment())
        lines = result.stdout.splitlines()
        return result.returncode, [line[6:24].strip() for line in lines if line[:4] == "FAIL"]

    with Bed(tmp_path) as bed, bed.agent() as agent:
        bed.wait_until_lowered()
        for pid in (processes := family(agent.pid)):
            os.kill(pid, signal.SIGSTOP)
        assert failures() == (1, ["running agent"])
        agent.kill()
        wait_for(lambda: all(map(has_ended, processes)))
        assert failures() == (1, ["left behind"])
        assert qgars("restore", env=os.environ | bed.environment()).returncode == 0
        assert failures() == (0, [])


@pytest.mark.parametrize(
    ("command", "flags", "variables", "file", "named"),
    [
        ("agent", [], {"QGARS_MODE": "enforec"}, "", "mode"),
        ("agent", ["--epoc", "1"], {}, "", "--epoc"),
        ("agent", ["stray"], {}, "", "stray"),
        ("agent", [], {}, "window: 999\n", "window"),
        ("agent", [], {}, "rules: [\n", "not valid YAML"),
        ("agent", [], {}, "window: 3\nwindow: 4\n", "set twice"),
        ("agent", [], {}, "# café\n", "UTF-8"),
        ("restore", [], {"QGARS_MODE": "enforec"}, "", "mode"),
        ("restore", [], {}, "rules: [\n", "not valid YAML"),
    ],
)
def test_wrong_settings_keep_nothing_from_being_restored(
    node, tmp_path, command, flags, variables, file, named
):
    node.add_contenders()
    before = node.values()
    Rig(node).run(5).crash()
    assert node.values() != before
    config = tmp_path / "settings.yaml"
    config.write_bytes(f"{file}state-dir: '{tmp_path}/state'  # here\n".encode("cp1252"))
    arguments = [command, *flags, "--config", str(config), f"--cgroup-root={node.root}"]
    result = CliRunner().invoke(main, arguments, env=variables, catch_exceptions=False)
    assert (result.exit_code, named in result.stderr) == (2 if command == "agent" else 0, True)
    assert node.values() == before
    assert "missing" not in result.stderr
