import functools
import json
import re

import kubernetes_validate
import pytest
import yaml

from tests.deploy.generated import GENERATED
from tests.deploy.render import (
    NEWEST,
    OLDEST,
    only,
    pod_spec,
    render,
    settings_of,
    spec_of,
    template,
)
from tests.deploy.tools import CHART, CHECKOUT, tool

VARIANTS = sorted([*CHART.glob("ci/*-values.yaml"), *CHART.glob("values-*.yaml")])


@pytest.fixture(autouse=True)
def needs_helm():
    if tool("helm") is None:
        pytest.skip("helm is not on PATH")


@pytest.mark.parametrize("version", [OLDEST, NEWEST])
@pytest.mark.parametrize("variant", VARIANTS, ids=lambda path: path.stem)
def test_variant_matches_the_kubernetes_schemas(variant, version):
    objects = render("-f", variant)
    built_in = [each for each in objects if each["apiVersion"] != "monitoring.coreos.com/v1"]

    assert len(built_in) >= 10
    for each in built_in:
        kubernetes_validate.validate(each, version, strict=True)


def test_example_workloads_match_the_kubernetes_schemas():
    for each in yaml.safe_load_all((CHECKOUT / "deploy/workloads.yaml").read_text()):
        assert kubernetes_validate.validate(each, NEWEST, strict=True)


@pytest.mark.parametrize("path", GENERATED, ids=lambda path: path.name)
def test_generated_file_is_current(path):
    assert path.read_text(encoding="utf-8") == GENERATED[path](), "run `make manifests`"


def test_defaults_need_no_custom_resource():
    assert {each["apiVersion"] for each in render()} == {
        "v1",
        "apps/v1",
        "rbac.authorization.k8s.io/v1",
        "scheduling.k8s.io/v1",
    }


def test_pod_has_the_least_privilege():
    spec = pod_spec()
    agent, solver = spec["containers"]

    assert not {"hostNetwork", "hostPID", "hostIPC"} & spec.keys()
    assert spec["automountServiceAccountToken"] is False
    assert spec["securityContext"] == {
        "runAsUser": 65532,
        "runAsGroup": 65532,
        "seccompProfile": {"type": "RuntimeDefault"},
    }
    locked = {
        "allowPrivilegeEscalation": False,
        "readOnlyRootFilesystem": True,
        "capabilities": {"drop": ["ALL"]},
    }
    assert agent["securityContext"] == locked | {"runAsUser": 0}
    assert solver["securityContext"] == locked | {"runAsNonRoot": True}
    assert [mount["name"] for mount in solver["volumeMounts"]] == ["socket"]
    assert all("cpu" not in each["resources"]["limits"] for each in (agent, solver))


def test_the_sort_ships_no_sidecar():
    objects = render("--set=settings.ranker=sort,solver.preload=true")
    spec = spec_of(objects)
    (agent,) = spec["containers"]

    assert settings_of(objects).ranker == "sort"
    mounts = [mount["name"] for mount in agent["volumeMounts"]]
    assert mounts == [each["name"] for each in spec["volumes"]]
    assert mounts == ["cgroup", "state", "settings", "credentials"]


@pytest.mark.parametrize(
    ("assignment", "preloads"),
    [("settings=null", False), ("settings.ranker=solver", False), ("solver.preload=true", True)],
)
def test_the_sidecar_preloads_only_when_asked(assignment, preloads):
    _, solver = pod_spec("--set", assignment)["containers"]

    assert ("--preload" in solver["args"]) == preloads


def test_the_readme_lists_every_value_with_its_default():
    rows = re.findall(r"^\| `(.+?)` \| `(.+?)` \|", (CHART / "README.md").read_text(), re.MULTILINE)
    listed = {}
    for name, default in rows:
        *parents, leaf = name.split(".")
        parent = functools.reduce(lambda values, key: values.setdefault(key, {}), parents, listed)
        parent[leaf] = yaml.safe_load(default)

    assert listed == yaml.safe_load((CHART / "values.yaml").read_text())


@pytest.mark.parametrize(
    ("source", "for_pods"),
    [
        ("auto", {"get nodes/pods", "list pods", "watch pods"}),
        ("kubelet", {"get nodes/pods"}),
        ("api", {"list pods", "watch pods"}),
    ],
)
def test_permissions_follow_the_pod_source(source, for_pods):
    granted = {
        f"{verb} {resource}"
        for each in render("--skip-tests", values={"podSource": source})
        for rule in each.get("rules", ())
        for verb in rule["verbs"]
        for resource in rule["resources"]
    }

    for_the_pause = {"get configmaps", "list configmaps", "watch configmaps"}
    assert granted == for_pods | for_the_pause | {"list nodes", "watch nodes", "create events"}


@pytest.mark.parametrize("variant", VARIANTS, ids=lambda path: path.stem)
def test_agent_accepts_the_settings_of_each_variant(variant):
    settings = settings_of(render("-f", variant))

    assert settings.node_name == settings.pod_uid == "from the pod"
    assert not settings.kubelet_skip_verify


@pytest.mark.parametrize(
    ("assignment", "named"),
    [
        ("mode=watch", "mode"),
        ("settings.epcoh=1", "epcoh"),
        ("settings.window=0", "window"),
        ("settings.cgroup_root=/", "cgroup_root"),
        ("podmonitor.enabled=true", "podmonitor"),
        ("settings.rules[0].name=a,settings.rules[0].match.namespce=b", "namespce"),
        ("settings.rules[0].name=a,settings.rules[0].weight=2", "match"),
        ("settings.trusted_namespaces=shop", "trusted_namespaces"),
        ("settings.light_first=yes", "light_first"),
        ("solver.preload=always", "preload"),
        ("stateDir=relative", "stateDir"),
        ("maxUnavailable=0", "maxUnavailable"),
        ("updateStrategy.rollingUpdate.maxSurge=1", "maxSurge"),
        ("image.digest=0123abcd", "digest"),
    ],
)
def test_bad_value_is_refused_by_name(assignment, named):
    result = template("--set", assignment)

    assert result.returncode != 0
    assert named in result.stderr


def test_users_text_stays_text_and_cannot_break_the_selector():
    note = '{{ fail "x" }}: "yes"\n- 1'
    values = {"podAnnotations": {"note": note}, "podLabels": {"app.kubernetes.io/name": "other"}}
    spec = only("DaemonSet", render(values=values, release="123"))["spec"]
    metadata = spec["template"]["metadata"]

    assert metadata["annotations"]["note"] == note
    assert spec["selector"]["matchLabels"].items() <= metadata["labels"].items()
    assert metadata["labels"]["app.kubernetes.io/instance"] == "123"


def test_monitoring_objects_carry_the_shipped_files():
    objects = render("-f", CHART / "ci/monitoring-values.yaml")
    labels = only("DaemonSet", objects)["spec"]["template"]["metadata"]["labels"]
    (group,) = only("PrometheusRule", objects)["spec"]["groups"]
    (shipped,) = yaml.safe_load((CHART / "files/alerts.yaml").read_text())["groups"]

    assert only("PodMonitor", objects)["spec"]["selector"]["matchLabels"].items() <= labels.items()
    for rule in group["rules"]:
        assert rule["annotations"].pop("runbook_url").endswith(f"#{rule['alert'].lower()}")
        rule["expr"] = re.sub(r'namespace="[^"]+", ', "", rule["expr"])
    assert group == shipped


def test_each_dashboard_has_a_config_map_that_kubectl_can_apply():
    objects = render("--set=dashboards.enabled=true")
    maps = [each for each in objects if "grafana_dashboard" in each["metadata"]["labels"]]

    assert [{name: json.loads(text) for name, text in each["data"].items()} for each in maps] == [
        {path.name: json.loads(path.read_bytes())} for path in sorted(CHART.glob("dashboards/*"))
    ]
    assert len({each["metadata"]["name"] for each in maps}) == len(maps)
    # It copies the object into an annotation, and those may hold 256 KiB.
    assert all(len(json.dumps(each)) < 2**18 for each in maps)


@pytest.mark.parametrize(
    ("image", "named"),
    [
        ({"tag": 20261224}, "qgars:20261224"),
        ({"tag": 0}, "qgars:0"),
        ({"tag": "1.10"}, "qgars:1.10"),
        ({"tag": "v1", "digest": "sha256:" + "0" * 64}, "qgars@sha256:" + "0" * 64),
    ],
)
def test_every_container_runs_the_image_as_it_was_typed(image, named):
    objects = render(values={"image": image, "settings": {"idle_search": True}})
    spec, test = spec_of(objects), only("Pod", objects)["spec"]
    containers = [*spec["initContainers"], *spec["containers"], *test["containers"]]

    assert {each["image"] for each in containers} == {named}


def test_a_tag_that_has_lost_digits_as_a_number_is_refused():
    assert "put it in quotes" in template(values={"image": {"tag": 20261224120000123}}).stderr


def test_common_labels_are_on_every_object_and_in_no_selector():
    everything = ("-f", CHART / "ci/monitoring-values.yaml")
    labels = {"team": "123", "app.kubernetes.io/name": "other"}
    plain, labelled = render(*everything), render(*everything, values={"commonLabels": labels})

    for each in (*labelled, only("DaemonSet", labelled)["spec"]["template"]):
        assert each["metadata"]["labels"].pop("team") == "123"
    assert labelled == plain


@pytest.mark.parametrize(
    ("values", "unavailable"),
    [
        ({}, "10%"),
        ({"maxUnavailable": 2_000_000}, 2_000_000),
        ({"maxUnavailable": 2, "updateStrategy": {"rollingUpdate": {"maxUnavailable": 3}}}, 3),
        ({"updateStrategy": {"type": "OnDelete"}}, None),
    ],
)
def test_the_rollout_is_paced_as_asked_and_never_surges(values, unavailable):
    spec = only("DaemonSet", render(values=values | {"minReadySeconds": 60}))["spec"]
    rolling = {"maxSurge": 0, "maxUnavailable": unavailable}

    assert spec["minReadySeconds"] == 60
    assert spec["updateStrategy"] == (
        {"type": "RollingUpdate", "rollingUpdate": rolling} if unavailable else {"type": "OnDelete"}
    )
