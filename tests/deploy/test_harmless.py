"""Installing evicts nothing, hangs on no node, and can be undone without the agent."""

import shutil
import subprocess

import kubernetes_validate
import pytest
import yaml

from qgars_agent.cli.lab.bench_overhead import CHART_REQUEST_MILLIS
from qgars_agent.config.load import load_settings
from tests.deploy.render import NEWEST, only, pod_spec, render, settings_of, spec_of, variables_of
from tests.deploy.tools import CHART, CHECKOUT, RELEASED_CHARTS

FARGATE = {"eks.amazonaws.com/compute-type": "fargate"}
VIRTUAL = {"type": "virtual-kubelet"}


def test_default_priority_class_never_preempts():
    objects = render()
    shipped = only("PriorityClass", objects)
    spec = only("DaemonSet", objects)["spec"]["template"]["spec"]

    assert spec["priorityClassName"] == shipped["metadata"]["name"]
    assert shipped["preemptionPolicy"] == "Never"
    assert not shipped.get("globalDefault")
    # From 2,000,000,000 the kubelet evicts for a pod by itself, whatever the policy says.
    assert shipped["value"] <= 1_000_000_000


@pytest.mark.parametrize("name", ["system-node-critical", "qgars", ""])
def test_another_priority_class_is_used_and_not_created(name):
    objects = render(values={"priorityClassName": name})

    assert only("DaemonSet", objects)["spec"]["template"]["spec"]["priorityClassName"] == name
    assert "PriorityClass" not in {each["kind"] for each in objects}


def test_the_overhead_is_measured_with_the_charts_request():
    requests = [each["resources"]["requests"]["cpu"] for each in pod_spec()["containers"]]

    assert sum(int(cpu.removesuffix("m")) for cpu in requests) == CHART_REQUEST_MILLIS


def admits(spec, labels):
    def holds(rule):
        return (labels.get(rule["key"]) in rule["values"]) == (rule["operator"] == "In")

    required = spec["affinity"]["nodeAffinity"]["requiredDuringSchedulingIgnoredDuringExecution"]
    terms = required["nodeSelectorTerms"]
    return any(term and all(map(holds, term["matchExpressions"])) for term in terms)


def restore_spec():
    manifest = yaml.safe_load((CHECKOUT / "deploy/restore.yaml").read_text())
    assert kubernetes_validate.validate(manifest, NEWEST, strict=True)
    return manifest["spec"]["template"]["spec"]


def test_no_pod_goes_to_a_node_without_a_host():
    for spec in (pod_spec(), only("Pod", render())["spec"], restore_spec()):
        assert admits(spec, {})
        assert admits(spec, {"type": "worker", "eks.amazonaws.com/compute-type": "auto"})
        assert not admits(spec, FARGATE)
        assert not admits(spec, VIRTUAL)


def test_users_affinity_is_kept_and_narrowed():
    terms = [{"matchExpressions": [{"key": "pool", "operator": "In", "values": [p]}]} for p in "ab"]
    nodes = {
        "requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": [*terms, {}]},
        "preferredDuringSchedulingIgnoredDuringExecution": [{"weight": 1, "preference": terms[0]}],
    }
    spec = pod_spec(values={"affinity": {"nodeAffinity": nodes, "podAntiAffinity": {}}})

    assert [admits(spec, {"pool": pool}) for pool in "abc"] == [True, True, False]
    assert not admits(spec, {"pool": "a"} | FARGATE)
    assert not admits(spec, {"pool": "b"} | VIRTUAL)
    assert spec["affinity"]["nodeAffinity"].keys() == nodes.keys()
    assert "podAntiAffinity" in spec["affinity"]


def test_emergency_restore_sees_what_the_agent_saw_and_needs_no_room():
    agents, spec = pod_spec("--set=settings.idle_search=true"), restore_spec()
    agent, (find, restore) = agents["containers"][0], spec["initContainers"]
    variables = {each["name"]: each.get("value") for each in agent["env"]}

    assert restore["args"] == [
        "restore",
        f"--cgroup-root={variables['QGARS_CGROUP_ROOT']}",
        f"--state-dir={variables['QGARS_STATE_DIR']}",
    ]
    assert restore["securityContext"] == agent["securityContext"]
    assert restore["volumeMounts"] == agent["volumeMounts"][:3]
    assert spec["volumes"] == agents["volumes"][:5]
    assert find.items() <= agents["initContainers"][0].items()
    for each in (restore, *spec["containers"]):
        assert each["image"] == agent["image"]
        assert "cpu" not in each.get("resources", {}).get("requests", {})


@pytest.mark.parametrize("asked", [[], ["--set=settings.idle_search=false"]])
def test_debugfs_is_mounted_only_when_asked(asked):
    spec = pod_spec(*asked)

    assert "initContainers" not in spec
    assert [each["name"] for each in spec["volumes"] if "hostPath" in each] == ["cgroup", "state"]


def test_the_agents_mount_exists_with_debugfs_and_without(tmp_path):
    """The init container's own script runs here, with a folder in place of /host."""
    objects = render("--set=settings.idle_search=true")
    spec = spec_of(objects)
    (find,), agent = spec["initContainers"], spec["containers"][0]
    volumes = {each["name"]: each.get("hostPath") for each in spec["volumes"]}
    mounts = {each["name"]: each["mountPath"] for each in agent["volumeMounts"]}
    link, kernels = tmp_path / "link/features", tmp_path / "sys/kernel/debug/sched/features"
    command = [part.replace("/host", str(tmp_path)) for part in find["command"]]
    link.parent.mkdir()

    subprocess.run(command, check=True)
    assert link.read_text() == ""
    kernels.parent.mkdir(parents=True)
    kernels.touch()
    subprocess.run(command, check=True)
    assert str(link.readlink()) == "/sys/kernel/debug/sched/features"

    # With a type, the kubelet would look for the link before the init container has made it.
    assert volumes["features"] == {"path": f"{volumes['link']['path']}/features"}
    assert mounts["features"] == str(settings_of(objects).sched_features)
    assert not {"link", "kernel"} & mounts.keys()


@pytest.mark.parametrize("version", RELEASED_CHARTS)
def test_upgrade_from_a_released_chart_keeps_every_object_and_immutable_field(version):
    def identities(objects):
        return {
            (each["kind"], each["metadata"]["name"]): (
                each.get("roleRef"),
                each.get("spec", {}).get("selector"),
            )
            for each in objects
        }

    old, new = render(chart=RELEASED_CHARTS[version]), render()

    assert identities(old).items() <= identities(new).items()
    journals = [
        only("DaemonSet", each)["spec"]["template"]["spec"]["volumes"] for each in (old, new)
    ]
    assert journals[0][:2] == journals[1][:2]


@pytest.mark.parametrize("version", RELEASED_CHARTS)
def test_released_values_give_the_agent_the_same_settings(version, tmp_path):
    """`helm upgrade --reuse-values` renders today's templates with the old defaults alone."""
    shutil.unpack_archive(RELEASED_CHARTS[version], tmp_path / "old", "gztar")
    reused = shutil.copytree(CHART, tmp_path / "new")
    shutil.copy(tmp_path / "old/qgars/values.yaml", reused)
    given = ("-f", CHART / "ci/observe-values.yaml")
    old, new = render(*given, chart=RELEASED_CHARTS[version]), render(*given, chart=reused)
    before = load_settings(None, variables_of(old), {})

    assert settings_of(new) == before.model_copy(update={"fleet_pause": "ops/qgars-pause"})
    assert spec_of(new)["priorityClassName"] == spec_of(old)["priorityClassName"]
    assert not admits(spec_of(new), FARGATE)
