"""`qgars fleet assess` on scripted nodes, with nothing installed."""

import json
import random

import pytest
import yaml

from qgars_agent.config.values import read_any_settings
from qgars_agent.fleet.assess import assessor
from qgars_agent.fleet.assess.kubelet import read_page, usage_between
from qgars_agent.fleet.assess.usage import USE, WAIT
from tests.fleet.scripted_nodes import (
    POOL_LABEL,
    Load,
    add_node,
    cadvisor_page,
    job,
    line,
    scene,
    service,
)
from tests.support.kubelet import SECRET, owner_ref
from tests.support.stub_cluster import HANG

HOSTILE = '\x1b]0;x\x07[bold]<b>"\\\n\u202e'
TRIAL = {"mode": "trial"}


@pytest.fixture
def assess(fleet, monkeypatch):
    monkeypatch.setattr(assessor, "_REREAD_SECONDS", 0.001)
    monkeypatch.setattr(assessor, "_LONGEST_STALE_SECONDS", 0.0095)
    return lambda *arguments: fleet("assess", "--duration=1ms", *arguments)


@pytest.fixture
def assessed(assess):
    def run(*arguments, status=0):
        result = assess("-o", "json", *arguments)
        assert result.exit_code == status, result.output
        return json.loads(result.stdout)

    return run


def waits(pool):
    return {
        (row["name"], row["cause"]): [rival["name"] for rival in row["behind"]]
        for row in pool["waiting"]
    }


@pytest.mark.parametrize("cpus", [2, 16, 192])
@pytest.mark.parametrize(
    ("name", "waiting", "helps", "values"),
    [
        ("jobs", {("web", "batch"): ["report"]}, ["defaults"], TRIAL),
        (
            "heavy",
            {("cache", "heavy"): ["render"], ("auth", "heavy"): ["render"]},
            ["light_first"],
            TRIAL | {"settings": {"light_first": True}},
        ),
        (
            "throttled",
            {("api", "throttled"): []},
            ["cpu_burst"],
            TRIAL | {"settings": {"cpu_burst": True}},
        ),
        ("calm", {}, [], {"mode": "observe"}),
        ("equals", {(f"web{n}", "equals"): [] for n in range(5)}, [], {"mode": "observe"}),
    ],
)
def test_the_scenes_are_told_apart(api, assessed, cpus, name, waiting, helps, values):
    add_node(api, "a", scene(name, cpus), cpus)
    assessment = assessed()
    (pool,) = assessment["pools"]

    assert (waits(pool), pool["helps"], assessment["values"]) == (waiting, helps, values)
    assert pool["verdict"] == ("helps" if helps else "nothing")


def test_it_only_reads_and_shows_no_secret(api, assess):
    add_node(api, "a", scene("jobs", 2))
    result = assess()

    assert set(api.calls) == {("list", "nodes"), ("list", "pods"), ("get", "nodes/proxy")}
    assert SECRET not in result.output
    rows = [" ".join(row.split()) for row in result.output.splitlines()]
    assert "general 1 1 99% 99% the defaults" in rows
    assert "shop/web (Deployment) 0.15 40% 100% 1 defaults shop/report (Job)" in rows
    assert "shop/report (Job) 1 batch: owned by a Job" in rows
    assert rows[-1] == "mode: trial"


def test_a_full_large_node_that_hides_a_wait_is_judged_by_the_rivals(api, assessed):
    add_node(api, "a", [service("web", 0.15, wait=0), job("report", 185)], 192)
    (pool,) = assessed()["pools"]

    assert waits(pool) == {("web", "batch"): ["report"]}
    assert "show a light pod's wait as 0" in pool["notes"][0]


@pytest.mark.parametrize(
    ("loads", "cpus"),
    [
        ([job("report", 1.9, annotations={"qgars/exclude": "true"})], 2),
        ([service("etcd", 1.7, 0.1, cpu="1", priority=2_000_001_000)], 2),
        ([service("render", 1.7, 0.1, cpu="1", annotations={"qgars/light-first": "no"})], 2),
        ([service("render", 1.7, 0.1, qos="BestEffort")], 2),
        ([job("report", 1), *(service(f"web{n}", 0.3, 0.1) for n in range(100))], 32),
    ],
)
def test_a_rival_that_the_agent_could_not_move_is_no_reason_to_install(api, assessed, loads, cpus):
    add_node(api, "a", [service("web", 0.1, 0.3), *loads], cpus)
    (pool,) = assessed()["pools"]

    assert (pool["verdict"], waits(pool)["web", "equals"]) == ("nothing", [])


def test_only_a_busy_daemon_counts_as_a_service(api, assessed):
    daemon = {"owner": owner_ref("DaemonSet", "daemon")}
    for pool, cores in (("ci", 0.01), ("edge", 0.2)):
        add_node(api, pool, [Load("daemon", cores, 0.2, 0, daemon), job("build", 1.7)], pool=pool)

    assert [pool["helps"] for pool in assessed()["pools"]] == [[], ["defaults"]]


def test_a_hog_of_no_role_would_yield(api, assessed):
    add_node(api, "a", [service("web", 0.15, 0.4), Load("worker", 1.8, 0.3)])
    (pool,) = assessed()["pools"]

    assert waits(pool) == {("web", "batch"): ["worker-a"]}
    assert pool["would_yield"][0]["why"].startswith("no role")


def test_throttling_is_kept_apart_from_waiting_behind_others(api, assessed):
    loads = [service("both", 0.2, 0.5, throttled=0.1), service("capped", 0.2, 0.9, throttled=0.95)]
    add_node(api, "a", [*loads, job("report", 1.5)])
    (pool,) = assessed()["pools"]

    assert waits(pool).keys() == {("both", "batch"), ("both", "throttled"), ("capped", "limit")}


def test_what_lessens_the_gain_is_said(api, assessed):
    add_node(api, "a", [service("web", 0.15, 0.4, qos="BestEffort"), job("etl", 1.8, cpu="1800m")])
    requests, best_effort = assessed()["pools"][0]["notes"]

    assert "little more than its requests" in requests
    assert "BestEffort" in best_effort


def test_the_users_rules_decide_the_roles(api, assessed, assess, tmp_path):
    add_node(api, "a", scene("heavy", 2))
    rule = {"name": "bulk", "match": {"workload": "render"}, "role": "batch"}
    (path := tmp_path / "values.yaml").write_text(json.dumps({"settings": {"rules": [rule]}}))
    (pool,) = assessed("-f", path)["pools"]

    assert (pool["helps"], pool["would_yield"][0]["why"]) == (["defaults"], "batch: rule bulk")
    path.write_text("settings: {epoch: 5s}")
    refused = assess("-f", path)
    assert (refused.exit_code, "epoch" in refused.stderr) == (2, True)


@pytest.mark.parametrize("pressure", [False, None])
def test_without_pressure_it_says_what_it_cannot_know(api, assessed, assess, pressure):
    add_node(api, "a", scene("jobs", 2), pool="jobs", pressure=pressure)
    add_node(api, "b", scene("throttled", 2), pool="limits", pressure=pressure)
    assessment = assessed()
    jobs, limits = assessment["pools"]

    assert (jobs["verdict"], jobs["waiting"], limits["helps"]) == ("unknown", [], ["cpu_burst"])
    assert "cannot be known" in jobs["notes"][0]
    assert [row["name"] for row in jobs["would_yield"]] == ["report"]
    assert "trial" not in json.dumps(assessment["values"])
    assert "No service was seen to wait" not in assess().output


def test_a_pool_is_not_called_calm_on_the_word_of_some_of_its_nodes(api, assess, assessed):
    add_node(api, "a", scene("calm", 2))
    assert "Nothing here calls for enforcing" in assess().stdout
    add_node(api, "b", scene("jobs", 2), pressure=False)

    assert assessed()["pools"][0]["verdict"] == "unknown"
    assert "Whether enforcing would help is not known" in assess().stdout


@pytest.mark.parametrize(
    ("page", "problem"),
    [
        (503, "HTTP 503"),
        ("<html>", f"has no {USE}"),
        (f'{USE}{{pod="a"}} many\n', "not in Prometheus's format"),
        (line(USE, {"pod": "a"}, 1, 1000), "longer --duration"),
    ],
)
def test_a_node_that_cannot_be_read_is_never_calm(api, assessed, assess, page, problem):
    add_node(api, "a", scene("jobs", 2), pool="good")
    add_node(api, "b", scene("jobs", 2), pool="silent", page=page)
    good, silent = assessed(status=1)["pools"]

    assert (good["verdict"], silent["verdict"]) == ("helps", "unknown")
    assert problem in silent["unanswered"]["b"]
    assert problem in assess().stdout
    assert problem in assess("-o", "values").stderr


@pytest.mark.parametrize("stale", [{"report": 3}, {"web": 1}, {"report": 5, "web": 2}])
def test_a_pod_whose_figures_come_late_is_waited_for(api, assessed, stale):
    """It would seem to sleep, and a service behind a Job would pass for a calm node."""
    loads = scene("jobs", 2)
    add_node(api, "a", loads, page=cadvisor_page("a", loads, stale=stale))
    add_node(api, "b", scene("calm", 2), pool="prompt")
    slow, prompt = assessed()["pools"]

    assert (waits(slow), prompt["verdict"]) == ({("web", "batch"): ["report"]}, "nothing")
    assert api.calls.count(("get", "nodes/proxy")) == 4 + max(stale.values())


def test_a_series_that_never_moves_again_does_not_spoil_its_node(api, assessed):
    loads = [*scene("jobs", 2), job("ended", 0.1)]
    add_node(api, "a", loads, page=cadvisor_page("a", loads, stale={"ended": 1000}))

    assert waits(assessed()["pools"][0]) == {("web", "batch"): ["report"]}


def test_a_node_that_hangs_is_given_up(api, assessed):
    add_node(api, "a", [], page=HANG)
    assessment = assessed("--request-timeout=50ms", status=1)

    assert "no answer" in assessment["pools"][0]["unanswered"]["a"]


@pytest.mark.parametrize(
    ("denied", "words"),
    [(("get", "nodes/proxy"), "--prometheus URL"), (("list", "pods"), "`list` on `pods`")],
)
def test_a_missing_permission_is_named_before_the_wait(api, fleet, denied, words):
    add_node(api, "a", scene("jobs", 2))
    api.denied.add(denied)
    result = fleet("assess", "--duration=1d")

    assert (result.exit_code, words in result.stderr) == (1, True)


def test_nodes_that_can_have_no_agent_are_not_asked(api, assessed):
    add_node(api, "w", [], pool="windows", labels={"kubernetes.io/os": "windows"})
    add_node(api, "f", [], pool=None, labels={"eks.amazonaws.com/compute-type": "fargate"})

    assert [pool["verdict"] for pool in assessed()["pools"]] == ["cannot_run"] * 2
    assert ("get", "nodes/proxy") not in api.calls


def test_a_large_pool_is_sampled_but_all_its_batch_pods_are_listed(api, assessed):
    for number in range(8):
        add_node(api, f"n{number}", scene("jobs", 2))
    (pool,) = assessed("--nodes-per-pool=3")["pools"]

    assert (pool["nodes"], len(pool["measured"]), len(pool["would_yield"][0]["pods"])) == (8, 3, 8)
    assert api.calls.count(("get", "nodes/proxy")) == 6


def settings_by_node(assess, tmp_path, labels, *arguments):
    """What the agent would make of the printed values, on each node."""
    (path := tmp_path / "values.yaml").write_text(assess("-o", "values", *arguments).stdout)
    settings = read_any_settings(path)
    chosen = {
        node: next((settings.in_pool(p) for p in settings.pools if p.has_node(its)), settings)
        for node, its in labels.items()
    }
    return {node: (each.mode, each.light_first, each.cpu_burst) for node, each in chosen.items()}


WANTED = {
    "jobs": ("trial", False, False),
    "heavy": ("trial", True, False),
    "throttled": ("trial", False, True),
    "calm": ("observe", False, False),
}


@pytest.mark.parametrize("seed", range(8))
def test_the_values_give_each_node_its_own_pools_settings(api, assess, tmp_path, seed):
    size = {"node.kubernetes.io/instance-type": "m5.large"}
    kinds = [
        {},
        size,
        size | {POOL_LABEL: "123"},
        size | {"karpenter.sh/nodepool": "123"},
        size | {POOL_LABEL: "no", "node-role.kubernetes.io/control-plane": ""},
    ]
    chance = random.Random(seed)
    labels = {f"n{number}": each for number, each in enumerate(chance.sample(kinds, 4))}
    scenes = {node: chance.choice(list(WANTED)) for node in labels}
    for node in labels:
        add_node(api, node, scene(scenes[node], 2), pool=None, labels=labels[node])

    expected = {node: WANTED[name] for node, name in scenes.items()}
    assert settings_by_node(assess, tmp_path, labels) == expected


def test_nodes_outside_the_selector_only_observe(api, assess, tmp_path):
    labels = {node: {"team": node} for node in ("a", "b")}
    for node in labels:
        add_node(api, node, scene("heavy", 2), labels=labels[node])

    found = settings_by_node(assess, tmp_path, labels, "-l", "team=a", "--pool-label=team")

    assert found == {"a": WANTED["heavy"], "b": WANTED["calm"]}
    assert "give --pool-label" in assess("-l", "team=a", "--pool-label=absent").stdout
    assert "no node that matches team=c" in assess("-l", "team=c").stderr


def test_hostile_names_stay_text(api, assess, assessed):
    add_node(api, f"a{HOSTILE}", [service(HOSTILE, 0.15, 0.4), job(f"j{HOSTILE}", 1.8)], 2, HOSTILE)
    add_node(api, f"b{HOSTILE}", [], pool="other", page=503)
    output = assess().output

    assert all(character.isprintable() for character in output.replace("\n", ""))
    assert output.count('\\x1b]0;x\\x07[bold]<b>"\\\\n\\u202e') >= 5
    assert waits(assessed(status=1)["pools"][0]) == {(HOSTILE, "batch"): [f"j{HOSTILE}"]}
    entry, _ = yaml.safe_load(assess("-o", "values").stdout)["settings"]["pools"]
    assert (entry["name"], entry["node_labels"]) == ("0-x-bold-b", {POOL_LABEL: HOSTILE})


def test_rates_follow_each_cgroups_own_timestamps():
    def reading(at, **pods):
        labels = {name: {"namespace": "n", "pod": name, "id": name} for name in pods}
        lines = (line(m, labels[name], *pods[name]) for m in (USE, WAIT) for name in pods)
        return read_page("".join(lines).encode(), at)

    first = reading(0, slow=(5, 0), stale=(7, 0), gone=(9, 0), odd=("NaN", 0))
    second = reading(30, slow=(10, 10_000), stale=(7, 0), new=(6, 29_000), odd=("+Inf", 9))
    usage = usage_between(first, second)

    assert dict(zip(usage.pods, usage.cores[0], strict=True)) == {
        "n/new": 0.2,
        "n/odd": 0,
        "n/slow": 0.5,
    }
