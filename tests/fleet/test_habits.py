"""kubectl's habits: how options are written, the help, and pipes."""

import errno
import json
import subprocess
import sys
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from qgars_agent.cli import main
from qgars_agent.cli.fleet.options import Duration
from tests.fleet.scripted_trials import add_trial, trial


@pytest.fixture
def typed(kubeconfig):
    return lambda words: CliRunner().invoke(
        main, ["fleet", "--kubeconfig", str(kubeconfig), "--request-timeout=1m", *words.split()]
    )


@pytest.fixture
def closed_pipe(monkeypatch):
    def echo(*arguments, **options):
        raise BrokenPipeError(errno.EPIPE, "Broken pipe")

    monkeypatch.setattr(click, "echo", echo)


def test_times_are_written_as_for_kubectl():
    times = {"90": 90, "1.5s": 1.5, "250ms": 0.25, "1h30m": 5400, "2d": 172800}
    assert {text: Duration().convert(text, None, None) for text in times} == times
    for text in ("", "0", "-1s", "1h30", "soon", "1e9", "9" * 400):
        with pytest.raises(click.BadParameter, match="such as 30s"):
            Duration().convert(text, None, None)


@pytest.mark.parametrize(
    "words",
    [
        "-n qgars -l pool=web -o json status",
        "--namespace=qgars --context stub -ojson status --selector pool=web",
        "status -n=qgars -l=pool=web -o=json",
        "-n shop -o=json -lpool=web status -n qgars",
    ],
)
def test_options_are_written_as_for_kubectl(api, typed, words):
    api.add_node("a", {"pool": "web"})
    for node in "ab":
        api.add_agent(node)
    api.add_agent("a", namespace="other")
    assert [node["name"] for node in json.loads(typed(words).stdout)["nodes"]] == ["a"]


@pytest.mark.parametrize("words", ["-n shop assess --duration=1ms", "-l pool=web pause", "-n"])
def test_an_option_that_the_command_lacks_is_refused_in_front_of_it_too(api, typed, words):
    assert (typed(words).exit_code, api.calls) == (2, [])


def test_help_may_follow_the_options_of_an_alias(typed):
    result = typed("--help")
    assert (result.exit_code, "Commands:" in result.stdout) == (0, True)


def test_a_closed_pipe_cuts_no_pause_or_resume_short(api, fleet, closed_pipe):
    api.add_agent("a", namespace="one")
    api.add_agent("b", namespace="two", old=True)

    def switches():
        annotations = api.find("nodes", "b")["metadata"]["annotations"]
        return bool(api.find("configmaps", "qgars-pause", "two")), "qgars/paused" in annotations

    assert (fleet("pause").exit_code, switches()) == (1, (True, True))
    assert (fleet("resume").exit_code, switches()) == (1, (False, False))


def test_a_closed_pipe_does_not_lose_the_reports_page(api, fleet, closed_pipe, tmp_path):
    add_trial(api, "a", trial(0))
    result = fleet("report", "--html", page := tmp_path / "report.html")
    assert (result.exit_code, result.stderr, page.exists()) == (1, "", True)


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        (["qgars"], "See, explain and stop"),
        (["kubectl-qgars"], "End the fleet's pause."),
        (["kubectl-qgars", "pause"], "Usage: kubectl qgars pause "),
    ],
)
def test_help_loads_nothing_heavy(words, shown):
    program = Path(sys.executable).with_name(words[0])
    command = [sys.executable, "-X", "importtime", program, *words[1:], "--help"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert shown in result.stdout
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {"kubernetes", "numpy", "pydantic", "rich", "urllib3"}
