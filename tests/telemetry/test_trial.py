"""`mode: trial` in the agent's loop, on a node whose waits follow the weights in force."""

import json
from functools import partial

import pytest

from qgars_agent.cli.node.top_summary import summary
from tests.support.plain_node import HOG, SERVICE


@pytest.fixture
def start(start):
    return partial(start, mode="trial", trial_period=5)


def helped(web, hog):
    """Lowering the hog takes a tenth of its CPU, and three quarters of the service's wait."""

    def follow_weights():
        lowered = hog.weight < 10
        web.behave(0.15, 0.1 if lowered else 0.4)
        hog.behave(0.9 * 1.8 if lowered else 1.8, 0.5)

    return follow_weights


def sentence(rig):
    return summary(json.loads(json.dumps(rig.status())))[-1]


@pytest.mark.parametrize("role", ["service", None])
def test_a_gain_is_measured(node, start, role):
    follow = helped(*node.add_contenders(role=role))
    rig = start().run(20, follow)
    assert "too early to tell" in sentence(rig)
    assert rig.metric("trial_wait_ratio_low") is None

    trial = rig.run(52, follow).status()["trial"]

    assert (trial["periods"], trial["verdict"]) == (14, "less_wait")
    assert trial["wait_ratio"] == rig.metric("trial_wait_ratio") == pytest.approx(0.25, abs=0.05)
    assert trial["wait_ratio_interval"][0] <= trial["wait_ratio"] <= trial["wait_ratio_interval"][1]
    assert trial["lost_most"] is None
    assert trial["batch_ratio"] == pytest.approx(0.9, abs=0.02)
    assert "less wait: with Q-GARS on, services waited 0.2" in sentence(rig)
    assert sentence(rig).endswith("CPU wait is not request latency.")


def test_off_periods_have_the_kubelets_values(node, start):
    node.add_contenders()
    kubelets, seen = node.values(), set()
    rig = start().run(5)

    def note():
        phase = rig.status()["trial"]["phase"]
        assert rig.metric("trial_phase", phase=phase) == 1
        if phase != "uncounted":
            seen.add((phase, node.values() == kubelets, rig.reason("batch").split()[0]))

    rig.run(20, note)

    assert seen == {("on", False, "lowered:"), ("off", True, "would")}


def test_the_moments_after_a_switch_are_dropped(node, start):
    web, batch = node.add_contenders()
    rig = start()
    switched = {False: rig.now, True: rig.now}

    def wait_after_each_release():
        lowered = batch.weight < 10
        switched[lowered] = rig.now
        web.wait = 0.9 if not lowered and 0 < rig.now - switched[True] < 1.2 else 0.2

    rig.run(72, wait_after_each_release)

    assert rig.status()["trial"]["wait_ratio"] == pytest.approx(1, abs=0.001)


@pytest.mark.parametrize("throttled", [False, True])
@pytest.mark.parametrize("cores", [0.1, 0.3, 4, 32])
def test_the_ratio_is_true_at_any_size(node, start, cores, throttled):
    """Once the Job is lowered, a throttled service waits mostly for its own limit."""
    (node.root / "cpuset.cpus.effective").write_text("0-63\n")
    web = node.add("web", 1000, use=cores, wait=0.4, role="service")
    batch = node.add("batch", use=64 - cores, wait=0.3, role="batch")
    node.add("steady", use=0.5, wait=0.005, role="service")
    if throttled:
        web.limit(round(cores * 1e5), "container")
        web.throttled = 0.08

    def follow_weights():
        web.wait = 0.1 if batch.weight < 10 else 0.4

    trial = start().run(32, follow_weights).status()["trial"]

    assert trial["wait_ratio"] == pytest.approx(0.25, rel=0.2)


def test_a_lowered_server_of_unknown_role_is_named_as_the_loser(node, start):
    web, server = node.add("web", **SERVICE, role="service"), node.add("server", **HOG)

    def follow_weights():
        lowered = server.weight < 10
        web.behave(0.15, 0.1 if lowered else 0.4)
        server.behave(1.8, 0.9 if lowered else 0.3)

    rig = start(busy_after=2).run(122, follow_weights)
    trial = rig.status()["trial"]
    loss, pod = trial["lost_most"], {"pod_namespace": "default", "pod_name": "server"}

    assert (loss["pod"], loss["beyond_chance"]) == ("default/server", True)
    assert loss["wait_ratio"] == pytest.approx(3, rel=0.2)
    assert trial["batch_ratio"] is None
    assert sentence(rig).startswith("lost most: default/server waited ")
    assert rig.metric("trial_lost_most_wait_ratio", beyond_chance="true", **pod) > 2


def test_a_service_that_goes_behind_is_named_as_the_loser(node, start):
    light, heavy = node.add_light_and_heavy()

    def follow_weights():
        light.wait, heavy.wait = (0.04, 0.15) if heavy.weight < 39 else (0.1, 0.1)

    trial = start(light_first=True).run(82, follow_weights).status()["trial"]

    assert (trial["verdict"], trial["lost_most"]["pod"]) == ("less_wait", "default/heavy")


def test_a_pause_counts_for_neither_side(node, start):
    follow = helped(*node.add_contenders())
    rig = start().run(31, follow)
    before = rig.status()["trial"]
    rig.paused = True
    assert rig.run(60, follow).status()["trial"] == before | {"phase": "uncounted"}

    rig.paused = False
    after = rig.run(31, follow).status()["trial"]

    assert after["periods"] in (10, 12)
    assert after["wait_ratio"] == pytest.approx(0.25, abs=0.06)


def test_a_node_with_nothing_to_lower_shows_no_difference(node, start):
    node.add("web", use=0.25, wait=0, role="service")
    rig = start().run(72)

    assert "no difference" in sentence(rig)
    assert rig.status()["trial"]["batch_ratio"] is None


def test_without_pressure_files_there_is_no_result(node, start):
    node.pressure = False
    node.add_contenders()
    rig = start().run(22)

    assert rig.status()["trial"]["periods"] == 0
    assert "cannot be measured" in sentence(rig)


def test_other_modes_have_no_trial(node, start):
    node.add_contenders()
    rig = start(mode="enforce").run(1)

    assert rig.status()["trial"] is None
    assert "qgars_trial" not in rig.scrape()
