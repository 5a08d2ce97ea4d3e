import json
import math

import pytest
from click.testing import CliRunner

from qgars_agent.cli import main


def rank(content, *flags):
    return CliRunner().invoke(main, ["rank", "-", *flags], input=content)


@pytest.mark.parametrize(
    ("content", "order", "energy"),
    [
        (json.dumps({"backlog": [1, 4, 2], "beta": math.log(2)}), [1, 2, 0], 11.375),
        ('{"backlog": [0, 0, 0]}', [0, 1, 2], 0),
        ('\ufeff{"backlog": [7]}\r\n', [0], 7),
        ('{"backlog": [7]}'.encode("utf-16"), [0], 7),
        ('{"c": [[1, 2], [1, 9]], "Q": [[0, 0], [5, 0]], "g": [[0, 2], [0, 0]]}', [0, 1], 10),
        ('{"c": [[1, 2], [1, 9]], "Q": [[0, 1], [0, 0]], "beta": 1}', [1, 0], 3 + math.exp(-1)),
        ("2\n\n0 3\n1 0\n\n0 5\n2 0\n", [1, 0], 11),
        ("2 11\r\n\r\n0 3\r\n1 0\r\n0 5\r\n2 0\r\n", [1, 0], 11),
        ("1 6\n2\n3", [0], 6),
        ("1 2\n3", [0], 6),
    ],
)
def test_rank(content, order, energy):
    answer = json.loads(rank(content, "--json").stdout)
    assert answer.pop("solve_seconds") > 0
    assert answer == {"order": order, "energy": pytest.approx(energy)}


def test_rank_as_text_for_a_given_time():
    lines = rank('{"backlog": [0.01, 0.01, 0]}', "--seconds", "0.05").stdout.splitlines()
    assert lines[:2] == ["order   0 2 1", "energy  0.4078794412 (a sort gives 0.6365306597)"]
    assert float(lines[2].split()[1]) >= 50


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"backlog": [1, NaN]}', "backlog[1] is nan"),
        ('{"backlog": [-1]}', "backlog[0] is -1"),
        ('{"backlog": [1e101]}', "must be from 0 to 1e+100"),
        ('{"backlog": [' + "9" * 5000 + "]}", "backlog[0] is inf"),
        ('{"backlog": []}', "backlog is empty"),
        (json.dumps({"backlog": [1] * 257}), "257 items"),
        ('{"backlog": [1, [2]]}', "backlog[1] is a list"),
        ('{"backlog": [true]}', "true, not a number"),
        ('{"backlog": ["\\u001b[2J"]}', '"\\u001b[2J", not a number'),
        ('{"backlog": 3}', "must be a list"),
        ('{"backlog": [1], "beta": 0}', "beta is 0"),
        ('{"backlog": [1], "bta": 1}', 'unexpected key "bta"'),
        ('{"backlog": [1], "backlog": [2]}', "given twice"),
        ('{"backlog": [1]', "not valid JSON"),
        ('{"backlog": ' + "[" * 100_000, "nested too deeply"),
        ("{}", "neither backlog nor c"),
        ('{"c": [[1, 2], [3]], "Q": [[1]]}', "c is not square"),
        ('{"c": [[1, 2], [3, 4]], "Q": [[1]]}', "c is 2 by 2; it must be 1 by 1"),
        ('{"c": [[1]], "Q": [[1]], "g": [[-1]]}', "g[0][0] is -1"),
        ('{"c": [[1]], "Q": [[1]], "g": [[1]], "beta": 1}', "not both"),
        ("2 11\n0 3 1 0\n0 5 2", "needs 8 numbers after it, not 7"),
        ("2\n11 0 3 1 0 0 5 2 0", "needs 8 numbers after it, not 9"),
        ("2 1 2 3", "needs 8 numbers"),
        ("1 1 x", '"x" in the QAPLIB file'),
        ("1 1 nan", "B[0][0] is nan"),
        ("1.5 1 1", "starts with its size"),
        ("99999 1 1", "99999 items"),
        ("[1, 2]", "expected {"),
        (" \n", "the file is empty"),
        (b"\x80\x81\x82\x83", "not text"),
        (" " * (17 << 20), "larger than 16 MiB"),
    ],
    ids=lambda value: ascii(value[:30]),
)
def test_rank_names_what_is_wrong(content, message):
    result = rank(content)
    assert (result.exit_code, result.stdout) == (1, "")
    assert message in result.stderr


def test_export_never_costs_a_file(tmp_path):
    source, target = tmp_path / "in.json", tmp_path / "qubo.json"
    source.write_text('{"backlog": [1, 2]}')
    onto_input = CliRunner().invoke(main, ["rank", str(source), "--export-qubo", str(source)])
    assert "would overwrite the input" in onto_input.stderr
    assert rank(source.read_text(), "--export-qubo", str(target)).exit_code == 0
    assert rank(json.dumps({"backlog": [1] * 101}), "--export-qubo", str(target)).exit_code == 1
    assert json.loads(target.read_text())["num_variables"] == 4
    assert "cannot write" in rank("1 1 1", "--export-qubo", str(tmp_path / "no/folder")).stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "Give one of"),
        (["--listen", "nonsense"], "expected unix:PATH or HOST:PORT"),
        (["--compile-only", "--preload"], "--preload needs --listen"),
        (["--compile-only", "--sampler", "a:b"], "--sampler needs --listen"),
        (["--listen", "unix:x", "--sampler", "a:b", "--sampler-option", "x"], "not KEY=VALUE"),
    ],
)
def test_solver_usage(flags, message):
    result = CliRunner().invoke(main, ["solver", *flags])
    assert result.exit_code == 2
    assert message in result.stderr


def test_bench(tmp_path):
    pytest.importorskip("dwave.samplers")
    flags = "--size 6 --scale 0.01 --instances 2 --outside-instances 1 --output"
    result = CliRunner().invoke(main, ["bench", "solver", *flags.split(), str(tmp_path)])
    assert result.stdout == (tmp_path / "solver.md").read_text(encoding="utf-8")
    assert "| 6 | 0.01 |" in result.stdout
    results = json.loads((tmp_path / "solver.json").read_text())
    rows = {row["solver"]: row for row in results["comparison"]}
    assert len(rows) + len(results["not_run"]) == 8
    assert rows["Sort"]["mean_gap"] > 0.1 > rows["D-Wave tabu"]["mean_gap"]
    assert rows["SQA"]["mean_gap"] == pytest.approx(0, abs=1e-9)
    assert rows["Sort"]["higher_than_sqa"] == 2
