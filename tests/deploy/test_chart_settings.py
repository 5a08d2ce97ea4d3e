"""How the chart hands settings to the agent, and what its notes say of them."""

import re

import pytest
import yaml

from tests.deploy.render import (
    agent_of,
    notes,
    only,
    pod_spec,
    render,
    settings_file,
    settings_of,
    variables_of,
)
from tests.deploy.tools import CHART


def pool(name="canary", **settings):
    return {"name": name, "node_labels": {"pool": name}, "settings": settings}


def test_a_change_of_live_settings_leaves_the_pods_alone():
    live = {"light_first": True, "epoch": "200ms", "pools": [pool(mode="enforce")]}
    before, after = (
        render(),
        render(values={"mode": "observe", "podEvents": False, "settings": live}),
    )
    settings = settings_of(after)

    assert only("DaemonSet", before) == only("DaemonSet", after)
    assert (settings.mode, settings.pod_events, settings.epoch) == ("observe", False, 0.2)
    assert settings.in_pool(settings.pools[0]).mode == "enforce"
    assert not any("subPath" in mount for mount in agent_of(after)["volumeMounts"])


def test_a_setting_that_needs_a_restart_replaces_the_pods_and_leaves_the_file_alone():
    """An agent that still runs would refuse a file in which it had changed."""
    before, after = render(), render("--set=settings.stuck_after=1m,settings.pod_refresh=3")

    assert agent_of(before) != agent_of(after)
    assert settings_file(before) == settings_file(after)
    assert (settings_of(after).stuck_after, settings_of(after).pod_refresh) == (60, 3)


@pytest.mark.parametrize(
    "arguments",
    [
        ["-f", CHART / "ci/observe-values.yaml"],
        ["--set=settings.epoch=0.2,settings.cpu_idle=false,settings.seed=4000000000"],
    ],
)
def test_settings_keep_their_values(arguments):
    settings = settings_of(render(*arguments))

    assert (settings.epoch, settings.cpu_idle, settings.seed) == (0.2, False, 4_000_000_000)


def test_rules_and_lists_reach_the_agent():
    weight = "--set=settings.rules[0].weight=2.5"
    settings = settings_of(render("-f", CHART / "ci/trial-values.yaml", weight))
    checkout, reports = settings.rules

    assert (settings.mode, settings.trial_period, settings.cpu_burst) == ("trial", 600, True)
    assert (checkout.match.workload, checkout.weight) == ("checkout", 2.5)
    assert reports.match.labels == {"nightly": "true", "tier": "3"}
    assert settings.batch_owner_kinds == ("Render.example.com",)
    assert settings.batch_labels == ("example.com/queue=low",)
    assert settings.trusted_namespaces == ()


def test_a_settings_text_is_expanded_by_neither_helm_nor_the_kubelet():
    text = '/{{ fail "x" }}: "yes"\n- $(HOST_IP) $$(HOST_IP) $'
    variables = agent_of(render(values={"settings": {"proc_root": text}}))["env"]
    (value,) = (each["value"] for each in variables if each["name"] == "QGARS_PROC_ROOT")

    assert re.sub(r"\$(\$)|\$\(HOST_IP\)", lambda found: found[1] or "IP", value) == text


def test_every_pod_mounts_debugfs_if_one_pool_asks():
    in_a_pool = {"pools": [pool("a"), pool("b", idle_search=True), pool("c", idle_search=False)]}

    assert pod_spec(values={"settings": in_a_pool}) == pod_spec("--set=settings.idle_search=true")


def test_the_agent_may_read_the_fleets_pause_which_the_chart_never_renders():
    objects = render(release="edge")
    namespace, name = settings_of(objects).fleet_pause.split("/")
    named = {each["kind"]: each for each in objects if each["metadata"]["name"] == name}

    assert (namespace, name) == ("ops", "edge-qgars-pause")
    assert named.keys() == {"Role", "RoleBinding"}
    assert {each["metadata"]["namespace"] for each in named.values()} == {namespace}
    assert [rule["resourceNames"] for rule in named["Role"]["rules"]] == [[name]]
    assert named["RoleBinding"]["roleRef"]["name"] == name
    assert "fleet_pause" not in yaml.safe_load(settings_file(objects))


@pytest.mark.parametrize("wanted", [True, False])
def test_events_on_pods_come_and_go_with_their_permission(wanted):
    objects = render(values={"podEvents": wanted})
    everywhere = [rule["resources"] for rule in only("ClusterRole", objects)["rules"]]

    assert settings_of(objects).pod_events == (["events"] in everywhere) == wanted


def test_the_notes_offer_a_flag_that_turns_light_first_on():
    flag = "--set settings.light_first=true"

    assert flag in notes()
    assert settings_of(render(*flag.split())).light_first
    assert "light_first is on" in notes(*flag.split())


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({}, ["Every namespace is trusted:"]),
        ({"trusted_namespaces": []}, ["Untrusted namespaces can"]),
        ({"strict_tenants": True}, []),
        (
            {"strict_tenants": True, "pools": [pool("a"), pool("b", strict_tenants=False)]},
            ["Every namespace is trusted in the node pool b"],
        ),
    ],
)
def test_the_notes_say_who_is_trusted(settings, said):
    text = notes(values={"settings": settings})

    assert (
        re.findall(r"Every namespace is trusted(?::|[\w ]+)|Untrusted namespaces can", text) == said
    )
    assert "kubectl qgars status" in text


def test_a_pinned_older_agent_gets_only_the_settings_that_it_knows():
    values = {"image": {"tag": "0.2.0"}, "mode": "observe", "settings": {"light_first": True}}
    objects = render(values=values)
    variables = variables_of(objects)

    assert yaml.safe_load(settings_file(objects)) == {}
    assert (variables["QGARS_MODE"], variables["QGARS_LIGHT_FIRST"]) == ("observe", "true")
    assert not {"QGARS_FLEET_PAUSE", "QGARS_POD_EVENTS"} & variables.keys()
