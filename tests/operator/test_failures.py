"""No command ends in a traceback."""

import subprocess
from pathlib import Path

import pytest
from click.testing import CliRunner

from qgars_agent.cli import main
from qgars_agent.cli.lab import chains
from tests.support.processes import QGARS

SPANS = str(Path(__file__).parents[1] / "sim/spans.csv")
CHAINS = ["chains", SPANS, "--weight", "café=4"]


@pytest.mark.parametrize("arguments", [["--help"], CHAINS])
def test_output_to_a_full_disk(arguments):
    with Path("/dev/full").open("w") as full:
        result = subprocess.run([QGARS, *arguments], stdout=full, stderr=subprocess.PIPE, text=True)
    assert result.returncode == 1
    assert result.stderr.splitlines()[-1] == "Error: No space left on device"
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize(
    "arguments", [["simulate", "trace", SPANS, "--out"], ["rank", "rank.json", "--export-qubo"]]
)
def test_a_link_to_itself(tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    Path("rank.json").write_text('{"backlog": [3, 1, 2], "beta": 0.5}')
    Path("out").symlink_to("out")
    result = CliRunner().invoke(main, [*arguments, "out"])
    assert result.exit_code == 1
    assert result.stderr.splitlines()[-1].startswith("Error: cannot write")


def test_a_hard_link_to_the_input_is_not_written_over(tmp_path):
    (problem := tmp_path / "rank.json").write_text(text := '{"backlog": [3, 1, 2], "beta": 0.5}')
    (link := tmp_path / "link").hardlink_to(problem)
    result = CliRunner().invoke(main, ["rank", str(problem), "--export-qubo", str(link)])
    assert (result.exit_code, problem.read_text()) == (2, text)


def test_a_bug_is_one_line_that_says_where(monkeypatch):
    def broken(*_):
        raise ValueError("two\nlines\x1b[2J")

    monkeypatch.setattr(chains, "read_export", broken)
    result = CliRunner().invoke(main, CHAINS)
    (line,) = result.stderr.splitlines()
    assert result.exit_code == 1
    assert line.startswith("Error: unexpected ValueError at test_failures.py:")
    assert line.isprintable()
