import functools
import json
import re

import kubernetes_validate
import pytest
import yaml

from tests.deploy.generated import GENERATED
from tests.deploy.render import NEWEST, OLDEST, notes, only, pod_spec, render, settings_of, template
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
    spec = pod_spec("--set=settings.ranker=sort,solver.preload=true")
    (agent,) = spec["containers"]

    assert settings_of(spec).ranker == "sort"
    mounts = [mount["name"] for mount in agent["volumeMounts"]]
    assert (
        mounts == [each["name"] for each in spec["volumes"]] == ["cgroup", "state", "credentials"]
    )


@pytest.mark.parametrize(
    ("assignment", "preloads"),
    [("settings=null", False), ("settings.ranker=solver", False), ("solver.preload=true", True)],
)
def test_the_sidecar_preloads_only_when_asked(assignment, preloads):
    _, solver = pod_spec("--set", assignment)["containers"]

    assert ("--preload" in solver["args"]) == preloads


def test_the_notes_offer_a_flag_that_turns_light_first_on():
    flag = "--set settings.light_first=true"

    assert flag in notes()
    assert settings_of(pod_spec(*flag.split())).light_first
    assert "light_first is on" in notes(*flag.split())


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

    assert granted == for_pods | {"list nodes", "watch nodes", "create events"}


@pytest.mark.parametrize("variant", VARIANTS, ids=lambda path: path.stem)
def test_agent_accepts_the_variables_of_each_variant(variant):
    settings = settings_of(pod_spec("-f", variant))

    assert settings.node_name == settings.pod_uid == "from the pod"
    assert not settings.kubelet_skip_verify


@pytest.mark.parametrize(
    "arguments",
    [
        ["-f", CHART / "ci/observe-values.yaml"],
        ["--set=settings.epoch=0.2,settings.cpu_idle=false,settings.seed=4000000000"],
    ],
)
def test_settings_keep_their_values(arguments):
    settings = settings_of(pod_spec(*arguments))

    assert (settings.epoch, settings.cpu_idle, settings.seed) == (0.2, False, 4_000_000_000)


def test_rules_and_lists_reach_the_agent():
    weight = "--set=settings.rules[0].weight=2.5"
    settings = settings_of(pod_spec("-f", CHART / "ci/trial-values.yaml", weight))
    checkout, reports = settings.rules

    assert (settings.mode, settings.trial_period, settings.cpu_burst) == ("trial", 600, True)
    assert (checkout.match.workload, checkout.weight) == ("checkout", 2.5)
    assert reports.match.labels == {"nightly": "true", "tier": "3"}
    assert settings.batch_owner_kinds == ("Render.example.com",)
    assert settings.batch_labels == ("example.com/queue=low",)
    assert settings.trusted_namespaces == ()


def test_a_settings_text_is_expanded_by_neither_helm_nor_the_kubelet():
    texts = ['{{ fail "x" }}: "yes"\n- 1', "$(HOST_IP)", "$$(HOST_IP) $"]
    variables = pod_spec(values={"settings": {"batch_labels": texts}})["containers"][0]["env"]
    (value,) = (each["value"] for each in variables if each["name"] == "QGARS_BATCH_LABELS")

    as_the_kubelet_expands = re.sub(r"\$(\$)|\$\(HOST_IP\)", lambda found: found[1] or "IP", value)
    assert json.loads(as_the_kubelet_expands) == texts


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
    assert {
        name: json.loads(text) for name, text in only("ConfigMap", objects)["data"].items()
    } == {path.name: json.loads(path.read_bytes()) for path in (CHART / "dashboards").iterdir()}
