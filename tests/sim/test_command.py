import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from qgars_agent.cli.lab import simulate
from qgars_agent.lab.sim import experiments, measures, runner
from qgars_agent.lab.sim.generators import Batch
from qgars_agent.policy.settings import PolicySettings

SPANS = Path(__file__).with_name("spans.csv")


@pytest.fixture
def invoke(monkeypatch):
    monkeypatch.setattr(runner, "usable_cores", lambda: 1)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    return lambda *words: CliRunner().invoke(simulate.command, [str(word) for word in words])


@pytest.mark.parametrize(
    ("words", "key", "title"),
    [
        (["prior"], "mean_gain", "Mean gain over SRPT: "),
        (["volatility"], "worst_ratio_to_best_expert", "Worst ratio to the better expert: "),
        (["shock"], "peak_backlog_ratio", "λ at its end: "),
        (["trace", SPANS], "mean_gain", "spans 6, traces 2, services 3"),
    ],
    ids=["prior", "volatility", "shock", "trace"],
)
def test_each_command_prints_saves_and_draws(invoke, tmp_path, monkeypatch, words, key, title):
    monkeypatch.setattr(experiments, "ALPHAS", (0.0, 1.5))
    result = invoke(*words, "--runs", 2, "--out", tmp_path / "new")
    assert result.exit_code == 0, result.output
    assert title in result.stdout
    assert "Weighted SRPT" in result.stdout
    report = json.loads((tmp_path / "new" / f"{words[0]}.json").read_text())
    low, high = report[f"{key}_ci"]
    assert low - 1e-9 <= report[key] <= high + 1e-9
    assert (tmp_path / "new" / f"{words[0]}.png").read_bytes().startswith(b"\x89PNG")


def test_the_installed_command_on_all_cores_matches_one_core(invoke):
    words = ["prior", "--runs", "3", "--seed", "7", "--json"]
    command = [sys.executable, "-m", "qgars_agent", "simulate", *words]
    result = subprocess.run(command, capture_output=True, text=True, check=True, env=os.environ)
    assert json.loads(result.stdout) == json.loads(invoke(*words).stdout)
    assert "100%" in result.stderr


def test_chunks_come_back_in_order_from_any_number_of_workers():
    def costs(workers, seed=1, chunk=2):
        request = runner.Request(5, seed, PolicySettings(), workers)
        (results,) = runner.compare([Batch(1)], ["srpt"], measures.completion, request, chunk)
        return results["srpt"]["cost"]

    alone = costs(1)
    assert costs(3).tolist() == alone.tolist()
    assert costs(1, chunk=5) == pytest.approx(alone)
    assert len(set(alone) | set(costs(1, seed=2))) == 10


def test_the_daemons_settings_file_reaches_the_policy(invoke, tmp_path):
    config = tmp_path / "qgars.yaml"
    config.write_text("hedge: off\nmode: observe\n")
    report = json.loads(invoke("prior", "--runs", 1, "--json", "--config", config).stdout)
    cost = {name: figures["mean_cost"] for name, figures in report["policies"].items()}
    assert cost["qgars"] == cost["static_prior"] != cost["srpt"]
    assert report["mean_gain"] == pytest.approx(1 - cost["static_prior"] / cost["srpt"])
    assert report["mean_gain_ci"] is None


def test_the_papers_backlog_and_loss_are_settings(invoke):
    words = ["prior", "--runs", 2, "--json", "--backlog", "task", "--loss", "pressure"]
    report = json.loads(invoke(*words).stdout)
    cost = {name: figures["mean_cost"] for name, figures in report["policies"].items()}
    # With the paper's Q, the sort is the annealer's optimum.
    assert cost["static_prior"] == cost["weighted_srpt"] != cost["path_srpt"]
    assert (report["settings"]["backlog"], report["settings"]["loss"]) == ("task", "pressure")


def test_parts_of_an_experiment_share_one_progress_bar():
    seen = []
    request = runner.Request(1, 0, PolicySettings(), on_progress=lambda *at: seen.append(at))
    first, second = request.in_parts(3, 2)
    first.on_progress(6, 6)
    second.on_progress(0, 4)
    second.on_progress(4, 4)
    assert seen == [(6, 10), (10, 10)]


def test_the_worst_ratio_takes_the_better_expert_at_each_alpha(monkeypatch):
    def made_up(scenarios, policies, *_):
        costs = {"qgars": [11, 24], "static_prior": [10, 30], "baseline": [12, 20]}
        return [
            {
                name: {"cost": np.full(2, costs.get(name, [9, 9])[i]), "completion": np.ones(2)}
                for name in policies
            }
            for i in range(2)
        ]

    monkeypatch.setattr(experiments, "compare", made_up)
    report = experiments.volatility(runner.Request(2, 0, PolicySettings())).report
    assert report["policies"]["qgars"]["ratio_to_best_expert"] == [1.1, 1.2]
    assert report["worst_ratio_to_best_expert"] == 1.2


def test_without_matplotlib_the_figures_are_still_saved(invoke, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    result = invoke("trace", SPANS, "--runs", 1, "--json", "--out", tmp_path)
    assert "qgars-agent[plot]" in result.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == [result.stdout]


def test_bad_input_is_refused_before_any_run(invoke, tmp_path):
    spans = tmp_path / "trace.json"
    spans.write_text(SPANS.read_text("utf-8").replace("f3,f1", "\x1b[2J,\x1b[2J"), "utf-8")
    for words, message in [
        (["prior", "--runs", 0], "--runs"),
        (["prior", "--seed", -1], "--seed"),
        (["prior", "--gamma", 1], "gamma = '1'"),
        (["prior", "--out", spans / "below"], "cannot write to"),
        (["trace", tmp_path / "absent"], "No such file"),
        (["trace", spans], r"line 4: a cycle: span '\x1b[2j' is its own ancestor"),
        (["trace", spans, "--out", tmp_path], "overwrite the input"),
    ]:
        result = invoke(*words)
        assert result.exit_code in (1, 2)
        assert message in result.stderr
        assert not result.stdout
