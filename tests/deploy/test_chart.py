import json
import subprocess

import kubernetes_validate
import pytest
import yaml

from qgars_agent.config.model import Settings
from tests.deploy.generated import GENERATED
from tests.deploy.tools import CHART, CHECKOUT, tool

VARIANTS = sorted((CHART / "ci").glob("*-values.yaml"))
OLDEST, NEWEST = "1.33", "1.36"


@pytest.fixture(autouse=True)
def needs_helm():
    if tool("helm") is None:
        pytest.skip("helm is not on PATH")


def template(*arguments, values=None, release="qgars"):
    command = [tool("helm"), "template", release, CHART, "--namespace=ops", *arguments, "-f", "-"]
    return subprocess.run(command, input=json.dumps(values or {}), capture_output=True, text=True)


def render(*arguments, **options):
    result = template(*arguments, **options)
    assert result.returncode == 0, result.stderr
    return [each for each in yaml.safe_load_all(result.stdout) if each]


def only(kind, objects):
    (found,) = (each for each in objects if each["kind"] == kind)
    return found


def pod_spec(*arguments, **options):
    return only("DaemonSet", render(*arguments, **options))["spec"]["template"]["spec"]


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


def settings_of(spec):
    variables = spec["containers"][0]["env"]
    return Settings(
        **{
            each["name"].removeprefix("QGARS_").lower(): each.get("value", "from the pod")
            for each in variables
            if each["name"].startswith("QGARS_")
        }
    )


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


@pytest.mark.parametrize(
    ("assignment", "named"),
    [
        ("mode=watch", "mode"),
        ("settings.epcoh=1", "epcoh"),
        ("settings.window=0", "window"),
        ("settings.cgroup_root=/", "cgroup_root"),
        ("podmonitor.enabled=true", "podmonitor"),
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
    assert group == shipped
    assert {
        name: json.loads(text) for name, text in only("ConfigMap", objects)["data"].items()
    } == {path.name: json.loads(path.read_bytes()) for path in (CHART / "dashboards").iterdir()}
