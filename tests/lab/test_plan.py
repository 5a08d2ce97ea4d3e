import json
from pathlib import Path

import numpy as np
import pytest
import yaml

from qgars_agent.config.model import Settings
from qgars_agent.lab.node import programs
from qgars_agent.lab.node.arms import ARMS
from qgars_agent.lab.node.manifests import pod_list
from qgars_agent.lab.node.plan import distinct, expected_seconds, plan
from qgars_agent.lab.node.processes import LabError
from qgars_agent.lab.node.scenarios import PUBLISHED, SCENARIOS
from qgars_agent.lab.node.scripts.system import merged_stat
from qgars_agent.lab.node.stage import AGENT_POD
from qgars_agent.lab.node.workload import Program, Size
from tests.support.processes import qgars


def named(*names):
    return {name: SCENARIOS[name] for name in names}


@pytest.mark.parametrize("name", SCENARIOS)
def test_scenarios_are_schedulable_seeded_and_annotated_only_on_purpose(name):
    first, again = (SCENARIOS[name].build(3).pods for _ in range(2))
    assert sum(pod.cpu_millis for pod in (*first, AGENT_POD)) <= 2000
    assert all(np.array_equal(a.arrivals, b.arrivals) for a, b in zip(first, again, strict=True))
    items = json.loads(pod_list(first, {}, 1))["items"]
    annotated = any(item["metadata"]["annotations"] for item in items)
    assert annotated == (name in ("gauges", "tier-weight", "tier-gauges"))


def test_the_agent_accepts_every_arms_settings():
    for job in plan(SCENARIOS, list(ARMS), range(1), seconds=2):
        settings = Settings.model_validate(job.arm.settings or {})
        assert settings.cpu_burst == (job.name == "limits" and job.arm.settings is not None)


def test_an_arm_runs_only_where_it_means_something():
    arms = ["repeat", "hand", "sort", "entry-only", "hand-burst"]
    jobs = plan(named("batch", "services"), arms, range(2), ablation_runs=1, seconds=2)
    assert sorted((job.name, job.arm_name, *job.seeds) for job in jobs) == [
        *(("batch", "hand", 0), ("batch", "hand", 1), ("batch", "sort", 0)),
        *(("services", "repeat", 0), ("services", "repeat", 1), ("services", "sort", 0)),
    ]


def test_only_identical_runs_are_shared():
    sharing = {}
    for job in plan({n: s for n, s in SCENARIOS.items() if s.title}, [], range(1)):
        sharing.setdefault(job.key, []).append(f"{job.name} {job.arm_name}")
    assert [names for names in sharing.values() if len(names) > 1] == [
        ["busy-service kubelet", "busy-no-port kubelet"],
        ["tier-weight kubelet", "tier-gauges kubelet", "tier-none kubelet"],
        ["tier-gauges repeat", "tier-none repeat"],
    ]


def test_the_published_table_and_another_installation_fit_in_25_minutes():
    jobs = list(plan(PUBLISHED, [], range(5), with_other=True))
    assert sum(job.workload.end for job in distinct(jobs)) < expected_seconds(jobs) <= 25 * 60


def test_the_paper_arm_has_the_settings_of_the_charts_values():
    values = Path(__file__).parents[2] / "charts/qgars/values-paper.yaml"
    chart = Settings.model_validate(yaml.safe_load(values.read_text())["settings"])
    assert Settings.model_validate(ARMS["paper"].settings) == chart


def test_extra_settings_reach_every_agent_but_the_other_installations():
    jobs = plan(named("light-long"), [], range(1), settings={"eta": "2"}, with_other=True)
    assert {job.arm_name: job.arm.settings for job in jobs} == {
        "kubelet": None,
        "other-light-first": {"light_first": "true"},
        "light-first": {"light_first": "true", "eta": "2"},
    }


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--set", "eta"], "'eta' is not NAME=VALUE"),
        (["--set", "etta=1"], "etta: Extra inputs"),
        (["--other-qgars", "./absent"], "is not a command"),
        (["--arm", "other"], "needs --other-qgars"),
    ],
)
def test_a_bad_flag_is_named_before_anything_runs(flags, message):
    result = qgars("bench", "node", "--dry-run", *flags)
    assert result.returncode == 2
    assert message in result.stderr


@pytest.mark.parametrize("name", ["two-chains", "on-off-jobs"])
def test_a_seed_has_the_same_load_in_a_shared_run_as_alone(name):
    def load(workload):
        grid = workload.warm_up + np.arange(0.005, workload.seconds, 0.01)
        for pod in workload.pods:
            yield from pod.arrivals[workload.measures(pod.arrivals)] - workload.warm_up
            yield from (sum(begin <= at < end for begin, end in pod.shifts) for at in grid)

    first, second = plan(named(name), ["kubelet"], range(7))
    assert (first.seeds, second.seeds) == (range(5), range(5, 7))
    for seed in first.seeds:
        alone = SCENARIOS[name].build(seed)
        np.testing.assert_allclose([*load(first.part(seed))], [*load(alone)], atol=1e-9)
    for entry in (pod for pod in first.workload.pods if len(pod.arrivals)):
        assert {len(hop.work) for hop in first.workload.chain(entry)} == {len(entry.arrivals)}


@pytest.mark.parametrize("name", ["light-long", "light-bursty", "light-short", "figure-1"])
def test_light_pods_stay_within_their_requests_beside_1_1_cores(name):
    workload = SCENARIOS[name].build(0, seconds=2000)
    for pod in workload.pods:
        cores = pod.work.sum() / workload.end
        if pod.size is Size.HEAVY:
            assert (pod.cpu_millis, cores) == (1500, pytest.approx(1.1, rel=0.03))
        else:
            assert (pod.cpu_millis, cores) == (100, pytest.approx(0.055, abs=0.03))


@pytest.mark.parametrize("seed", range(20))
def test_every_seed_has_a_turn_of_each_length(seed):
    turns = SCENARIOS["light-turns"].build(seed).turns
    assert sorted(end - begin for begin, end in turns) == pytest.approx([0.5, 1, 2, 4])


def test_a_missing_program_is_named_with_its_package(monkeypatch):
    monkeypatch.setattr("shutil.which", lambda name, path=None: name if name == "xz" else None)
    with pytest.raises(LabError, match=r"nginx, node\. .* apt-get install nginx-light nodejs$"):
        programs.require([Program.XZ, Program.NODE, Program.NGINX])


def test_v1_throttling_is_given_in_v2s_format():
    v1 = b"nr_periods 9\nnr_throttled 2\nthrottled_time 7000\nnr_bursts 1\nburst_time 3000\n"
    assert merged_stat(b"usage_usec 5\n", v1) == (
        b"usage_usec 5\nnr_periods 9\nnr_throttled 2\nthrottled_usec 7\nnr_bursts 1\nburst_usec 3\n"
    )
