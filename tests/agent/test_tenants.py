"""A shared node: features for some namespaces only, and `strict_tenants`."""

import random
from dataclasses import replace

import pytest

from qgars_agent.config.model import Settings
from qgars_agent.kube.parse import parse_pod
from tests.agent.test_burst import add_limited, bursts
from tests.support.kubelet import pod_json
from tests.support.plain_node import HOG, SERVICE, PlainNode
from tests.support.rig import Rig

SHAPES = [
    {},
    {"owner": "Job"},
    {"owner": "ReplicaSet", "ports": True},
    {"labels": {"kueue.x-k8s.io/managed": "true"}},
]
ANNOTATIONS = {
    "qgars/sla-weight": ["10", "0.1", "1.01", "nan"],
    "qgars/role": ["service", "Service ", "batch", "unknown"],
    "qgars/exclude": ["true", "1", "false"],
    "qgars/light-first": ["true", "false"],
    "qgars/cpu-burst": ["true", "false"],
    "qgars/queue-metric": ["depth"],
    "qgars/queue-port": ["8080"],
    "kueue.x-k8s.io/pod-group-serving": ["true"],
    "kubernetes.io/config.hash": ["another-pod"],
}


def opted_in(feature, how):
    rule = {"name": "r", "match": {"namespace": "shop"}, feature: True}
    if how == "rule":
        return {feature: True, f"{feature}_namespaces": [], "rules": [rule]}
    return {feature: True, f"{feature}_namespaces": ["shop"]}


@pytest.mark.parametrize("how", ["namespace", "rule"])
def test_light_first_for_one_namespace_leaves_anothers_heavy_service_alone(node, how):
    node.add("light", 100, use=0.05, wait=0.1, role="service", namespace="shop")
    heavy = {"use": 0.75, "wait": 0.1, "role": "service"}
    ours = node.add("ours", 1000, **heavy, namespace="shop")
    asks = {"qgars/light-first": "true"}
    theirs = node.add("theirs", 1000, **heavy, namespace="bank", annotations=asks)
    seen = set()
    Rig(node, **opted_in("light_first", how)).run(10, each=lambda: seen.add(theirs.weight))
    assert (ours.weight < 10, seen) == (True, {39})


@pytest.mark.parametrize("how", ["namespace", "rule"])
@pytest.mark.parametrize("namespace", ["shop", "bank"])
def test_cpu_burst_reaches_only_those_who_are_opted_in(node, how, namespace):
    web = add_limited(node, namespace=namespace, annotations={"qgars/cpu-burst": "true"})
    Rig(node, **opted_in("cpu_burst", how)).run(5)
    assert any(bursts(web)) == (namespace == "shop")


def outranks_a_service(node, annotated):
    node.add("victim", 1000, **SERVICE, role="service")
    weight = {"qgars/sla-weight": "10"} if annotated else {}
    node.add("tenant", **SERVICE, role="service", namespace="tenant", annotations=weight)


def calls_its_job_a_service(node, annotated):
    node.add("victim", **SERVICE, role="service")
    role = {"qgars/role": "service"} if annotated else {}
    node.add("tenant", **HOG, role="batch", namespace="tenant", annotations=role)


def excludes_a_sleeping_pod(node, annotated):
    node.add("victim", qos="Guaranteed", **SERVICE, role="service")
    node.add("batch", 1000, **HOG, role="batch")
    exclude = {"qgars/exclude": "true"} if annotated else {}
    node.add("tenant", 100, use=0, wait=0, namespace="tenant", annotations=exclude)


@pytest.mark.parametrize(
    "tenant", [outranks_a_service, calls_its_job_a_service, excludes_a_sleeping_pod]
)
def test_with_strict_tenants_the_node_is_as_if_the_tenant_had_not_annotated(
    tmp_path_factory, tenant
):
    def values(annotated, **settings):
        node = PlainNode(tmp_path_factory.mktemp("node") / "cgroup")
        tenant(node, annotated)
        rig = Rig(node, **settings).run(6)
        rig.crash()
        return node.values()

    plain, by_default = values(False), values(True)
    assert by_default != plain
    assert values(True, strict_tenants=True) == plain
    assert values(True, strict_tenants=True, trusted_namespaces=["tenant"]) == by_default


def test_no_annotation_gives_an_untrusted_pod_anything():
    """The policy sees only `Pod`, so a pod that reads the same changes nothing for any other."""
    chance = random.Random(27)
    for _ in range(1000):
        settings = Settings(
            strict_tenants=True,
            trusted_namespaces=chance.choice([["*"], [], ["*", "platform"]]),
            light_first_namespaces=chance.choice([["*"], []]),
            cpu_burst_namespaces=chance.choice([["*"], []]),
        )
        shape = chance.choice(SHAPES) | {"ready": chance.random() < 0.8, "namespace": "tenant"}
        names = chance.sample(sorted(ANNOTATIONS), chance.randint(1, len(ANNOTATIONS)))
        annotations = {name: chance.choice(ANNOTATIONS[name]) for name in names}
        pod = parse_pod(pod_json("p", annotations=annotations, **shape), settings).pod
        expected = parse_pod(pod_json("p", **shape), settings).pod
        if annotations.get("qgars/role") == "batch":
            expected = replace(expected, role="batch", role_evidence="annotation qgars/role")
        if annotations.get("qgars/cpu-burst") == "false":
            expected = replace(expected, may_burst=False)
        assert pod == expected, annotations


def test_an_ignored_annotation_is_named_and_a_rule_still_holds():
    rules = [{"name": "r", "match": {"namespace": "default"}, "weight": 4}]
    document = pod_json("p", annotations={"qgars/exclude": "true"})
    parsed = parse_pod(document, Settings(strict_tenants=True, rules=rules))
    assert (parsed.pod.sla_weight, parsed.pod.excluded) == (4, False)
    assert parsed.complaints == (
        "qgars/exclude: ignored outside trusted_namespaces, by strict_tenants",
    )
