"""`qgars fleet report`, on trials whose true effect is known."""

import json
import random
from html.parser import HTMLParser

import pytest

from qgars_agent.cli.fleet.report_words import change
from qgars_agent.fleet.report.node_trial import read_trial
from qgars_agent.fleet.report.pooling import group_document
from tests.fleet.scripted_trials import add_trial, as_of_0_2_0, trial
from tests.support.plain_node import PlainNode
from tests.support.rig import Rig
from tests.support.stub_cluster import agent_status

HOSTILE = '</title></svg><script>alert(1)</script><img src=x onerror="y">\x1b[31m{0}\ud800'


@pytest.fixture
def reported(fleet):
    def run(*arguments, status=0):
        result = fleet("report", "-o", "json", *arguments)
        assert result.exit_code == status, result.output
        return json.loads(result.stdout)

    return run


def pooled(documents):
    return group_document([read_trial(agent_status("n", trial=each)) for each in documents])


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = [], set(), ""
        self.feed(path.read_text(encoding="ascii"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.text += data


def test_each_pool_has_its_own_verdict_and_price(api, fleet, reported):
    for number in range(4):
        add_trial(api, f"j{number}", trial(number, effect=0.25, batch=10, cost=0.9), "jobs")
        add_trial(api, f"c{number}", trial(10 + number), "calm")
    add_trial(api, "w", trial(20, effect=2), "calm", pool="canary", light_first=True)
    add_trial(api, "n", trial(21, pairs=2), "new")
    report = reported()
    calm, canary, jobs, new = report["pools"]

    verdicts = [each["verdict"] for each in (report["fleet"], calm, canary, jobs, new)]
    assert verdicts == ["less_wait", "no_difference", "more_wait", "less_wait", "too_early"]
    assert jobs["wait_ratio_interval"] == pytest.approx([0.225, 0.275], abs=0.03)
    assert jobs["batch_ratio_interval"][0] < 0.9 < jobs["batch_ratio_interval"][1] < 1
    assert report["fleet"]["batch_cores"] == pytest.approx({"off": 40, "on": 36}, rel=0.03)
    assert (calm["batch_ratio"], canary["switches"]) == (None, ["light_first"])
    text = fleet("report").stdout
    assert "Go back to observe on canary" in text
    assert "Enforce on jobs" in text
    assert "more time on calm, new" in text
    assert "waited longer, beyond chance, on w." in text
    by_label = reported("--pool-label=cloud.google.com/gke-nodepool")["pools"]
    assert [pool["name"] for pool in by_label] == ["calm", "jobs", "new"]


def test_a_real_agents_trial_is_reported_as_it_has_it(api, reported, tmp_path):
    node = PlainNode(tmp_path / "cgroup")
    web, batch = node.add_contenders()
    rig = Rig(node, mode="trial", trial_period=2)
    status = rig.run(25, lambda: web.behave(0.15, 0.1 if batch.weight < 10 else 0.4)).status()
    rig.crash()
    api.add_agent("a", {"/status": status})
    found = reported()["fleet"]

    assert found["verdict"] == "less_wait"
    for key in ("periods", "wait_ratio", "wait_ratio_interval", "batch_ratio"):
        assert found[key] == pytest.approx(status["trial"][key])


def test_with_no_effect_the_interval_covers_one_though_all_nodes_share_a_load():
    def verdict(run):
        chance = random.Random(run)
        load = [chance.paretovariate(1.5) for _ in range(8)]
        nodes = (trial(f"{run}/{node}", 1 + node % 4, load=load) for node in range(8))
        return pooled(nodes)["verdict"]

    assert [verdict(run) for run in range(200)].count("no_difference") >= 184


def test_nodes_together_show_a_gain_that_none_shows_alone():
    nodes = [trial(seed, pairs=4, effect=0.8) for seed in range(40)]
    low, high = pooled(nodes)["wait_ratio_interval"]

    assert {node["verdict"] for node in nodes} == {"too_early"}
    assert low < 0.8 < high < 1


def test_batch_work_is_weighed_by_its_cores():
    nodes = [trial(1, batch=190), trial(2, batch=1, cost=0.5)]

    assert pooled(nodes)["batch_ratio"] == pytest.approx(1, abs=0.03)
    # A little batch work on one node still counts among many that have none.
    rare = [trial(3, batch=0.05, cost=0.5), *[trial(4)] * 50]
    assert pooled(rare)["batch_ratio"] == pytest.approx(0.5, abs=0.03)


def test_the_cores_agree_with_the_ratio_when_a_node_has_joined_late():
    found = pooled([trial(1, 40, batch=4), trial(2, 5, batch=30, cost=0.5)])
    cores = found["batch_cores"]

    assert cores["on"] / cores["off"] == pytest.approx(found["batch_ratio"])


def test_a_loser_is_named_and_chance_among_many_nodes_is_not(api, reported):
    nodes = [trial(seed, pairs=8) for seed in range(100)]
    for number, document in enumerate(nodes):
        add_trial(api, f"n{number}", document)
    add_trial(api, "unlucky", trial(100, effect=0.5, victim="shop/render"))
    report = reported()

    assert any(node["lost_most"] and node["lost_most"]["beyond_chance"] for node in nodes)
    assert [(loss["node"], loss["pod"]) for loss in report["lost_most"]] == [
        ("unlucky", "shop/render")
    ]
    assert not any(node["worse_beyond_chance"] for node in report["pools"][0]["by_node"])


def test_agents_of_0_2_0_show_what_they_can(api, fleet, reported):
    nodes = [trial(seed, effect=0.5, batch=4, cost=0.8, victim="shop/render") for seed in range(3)]
    for number, document in enumerate([*nodes, trial(9, pairs=2)]):
        add_trial(api, f"n{number}", as_of_0_2_0(document))
    report = reported()

    assert report["fleet"]["wait_ratio_interval"] == pytest.approx(
        pooled(nodes)["wait_ratio_interval"]
    )
    assert report["fleet"]["batch_ratio"] == pytest.approx(0.8, abs=0.03)
    assert (report["fleet"]["batch_cores"], len(report["lost_most"])) == (None, 3)
    assert "Agents of 0.2.0, on 4 nodes" in fleet("report").stdout


@pytest.mark.parametrize(
    "damage",
    [
        {"sums": []},
        {"sums": {"log_wait_ratio": {"pairs": -1}}},
        {"sums": {"log_wait_ratio": {"pairs": 9, "value": float("nan")}}},
        {"sums": {"batch_off": 1e308}},
        {"started": 1e14},
        {"lost_most": {"pod": 1}},
    ],
)
def test_nodes_that_are_left_out_are_named(api, fleet, reported, damage):
    add_trial(api, "good", trial(0))
    add_trial(api, "odd", trial(1) | damage)
    add_trial(api, "other", trial(2) | {"settings_digest": "another"})
    add_trial(api, "blind", trial(3, pairs=0), signal="usage only: no cpu.pressure files")
    api.add_agent("enforcing")
    api.add_agent("silent", {"/status": 503})
    report = reported(status=1)

    assert (report["fleet"]["nodes"], [*report["unanswered"]]) == (2, ["odd", "silent"])
    assert [*report["no_trial"]] == ["blind", "enforcing"]
    text = fleet("report").stdout
    assert "No answer from silent" in text
    assert "do not all try the same settings" in text


def test_with_no_trial_it_says_how_to_start_one(api, fleet, tmp_path):
    api.add_agent("a")
    result = fleet("report", "--html", tmp_path / "report.html")

    assert (result.exit_code, (tmp_path / "report.html").exists()) == (1, False)
    assert "its mode is enforce" in result.stderr
    assert "mode to trial" in result.stderr

    api.add_agent("a", {"/status": 503})
    silent = fleet("report").stderr
    assert ("No answer from a" in silent, "mode to trial" in silent) == (True, False)


@pytest.mark.parametrize(("pairs", "plots"), [(0, 0), (2, 0), (20, 3)])
def test_the_page_stands_alone_and_hostile_names_stay_text(api, fleet, tmp_path, pairs, plots):
    add_trial(api, HOSTILE[:-1], trial(0, pairs, 0.5, batch=2, victim=HOSTILE[:-1]), HOSTILE)
    result = fleet("report", "-o", "wide", "--html", path := tmp_path / "report.html")
    page, shown = Page(path), HOSTILE[:-1].replace("\x1b", "\\x1b")

    assert result.exit_code == 0
    assert page.tags.count("svg") == plots
    assert not {"script", "img", "link", "a"} & set(page.tags)
    assert not {"src", "href", "onerror"} & page.attributes
    for text in (page.text, result.stdout):
        assert text.count(shown) >= 3
        assert "\x1b" not in text


def test_a_page_that_cannot_be_written_is_an_error_that_names_it(api, fleet, tmp_path):
    add_trial(api, "a", trial(0))
    result = fleet("report", "--html", tmp_path / "absent" / "report.html")

    assert (result.exit_code, "absent/report.html" in result.stderr) == (1, True)


def test_changes_are_rounded_without_changing_their_meaning():
    ratios = 0.004, 0.25, 0.97, 0.9996, 1, 1.004, 1.5, 12.34, 1e40
    expected = "-99.6%", "-75%", "-3%", "0%", "0%", "+0.4%", "+50%", "12.3×", "over 1000×"

    assert tuple(map(change, ratios)) == expected
