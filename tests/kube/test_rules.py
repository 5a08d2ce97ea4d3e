import pytest

from qgars_agent.config.model import Settings
from qgars_agent.kube.feed import PodFeed
from qgars_agent.kube.parse import parse_pod
from tests.support.apiserver import FakeApiServer
from tests.support.kubelet import FakeKubelet, pod_json
from tests.support.real_pods import SERVICES, deployment, job

GAUGE = {"qgars/queue-metric": "depth", "qgars/queue-port": "8080"}
CHECKOUT = deployment(
    "checkout", {"tier": "gold"}, namespace="shop", spec={"priorityClassName": "high"}
)


def parse(fields, **settings):
    return parse_pod(pod_json("p", **fields), Settings(**settings))


def rule(name="r", match=None, **effects):
    return {"name": name, "match": match or {"namespace": "shop"}} | (effects or {"weight": 4})


@pytest.mark.parametrize(
    ("fields", "match", "matches"),
    [
        (CHECKOUT, {"namespace": "shop", "workload": "checkout"}, True),
        (CHECKOUT, {"namespace": "bank", "workload": "checkout"}, False),
        (CHECKOUT, {"workload": "check"}, False),
        (CHECKOUT, {"workload": "p"}, False),
        (CHECKOUT, {"labels": {"tier": "gold"}, "priority_class": "high"}, True),
        (CHECKOUT, {"labels": {"tier": "gold", "team": ""}}, False),
        (CHECKOUT, {"priority_class": "low"}, False),
        ({}, {"priority_class": "low"}, False),
        ({}, {"workload": "p"}, True),
        (SERVICES["search"], {"workload": "search"}, True),
        (deployment("checkout-v2"), {"workload": "checkout"}, False),
        (job("backup-29964540"), {"workload": "backup"}, True),
        (job("backup-29964540"), {"workload": "backup-29964540"}, True),
        (job("backup-20260101"), {"workload": "backup"}, False),
    ],
)
def test_matching(fields, match, matches):
    assert parse(fields, rules=[rule(match=match)]).pod.sla_weight == (4 if matches else 1)


def test_the_first_rule_to_set_a_value_wins_and_beats_annotations():
    annotations = {"qgars/sla-weight": "9", "qgars/role": "service", "qgars/exclude": "true"}
    rules = [
        rule("elsewhere", {"namespace": "bank"}, weight=7),
        rule("first", weight=1),
        rule("second", weight=3, role="batch", exclude=False),
        rule("third", role="service", exclude=True),
    ]
    pod = parse(CHECKOUT | {"annotations": annotations}, rules=rules).pod
    assert (pod.sla_weight, pod.excluded) == (1, False)
    assert (pod.role, pod.role_evidence) == ("batch", "rule second")


@pytest.mark.parametrize(
    ("trusted", "obeyed"), [(None, True), (["shop"], True), (["bank"], False), ([], False)]
)
def test_only_trusted_namespaces_raise_a_pod_or_name_a_gauge(trusted, obeyed):
    settings = {} if trusted is None else {"trusted_namespaces": trusted}
    parsed = parse(CHECKOUT | {"annotations": GAUGE | {"qgars/sla-weight": "4"}}, **settings)
    assert (parsed.pod.sla_weight, bool(parsed.pod.gauge)) == (4 if obeyed else 1, obeyed)
    assert sum("trusted_namespaces" in text for text in parsed.complaints) == (0 if obeyed else 2)


def test_any_pod_may_step_back_or_protect_itself():
    annotations = {"qgars/sla-weight": "0.5", "qgars/role": "service", "qgars/exclude": "true"}
    annotations["qgars/cpu-burst"] = "false"
    parsed = parse(job("a", annotations=annotations), trusted_namespaces=[])
    pod = parsed.pod
    assert (pod.sla_weight, pod.role, pod.excluded, pod.may_burst) == (0.5, "service", True, False)
    assert parsed.complaints == ()


def test_a_rule_raises_a_pod_in_any_namespace():
    assert parse(CHECKOUT, rules=[rule()], trusted_namespaces=[]).pod.sla_weight == 4


@pytest.mark.parametrize(
    ("server", "url"), [(FakeKubelet, "kubelet_url"), (FakeApiServer, "api_url")]
)
def test_each_source_applies_rules_and_names_the_unmatched(server, url, errors):
    rules = [rule("typo", {"namespace": "shpo"}), rule("shop"), rule("shadowed", weight=2)]
    with server([pod_json("p", **CHECKOUT)]) as source:
        feed = PodFeed(
            Settings(rules=rules, node_name="node-1", **{url: source.url}), errors.append
        )
        listed = feed.fetch_once()
        feed.stop()
    assert (listed.pods[0].sla_weight, listed.unmatched_rules) == (4, ("typo",))


@pytest.mark.parametrize(
    ("annotated", "ruled", "may_go_behind"),
    [(None, None, True), ("false", None, False), (None, False, False), ("false", True, True)],
)
def test_opting_out_of_light_first(annotated, ruled, may_go_behind):
    annotations = {} if annotated is None else {"qgars/light-first": annotated}
    rules = [] if ruled is None else [rule(light_first=ruled)]
    parsed = parse(CHECKOUT | {"annotations": annotations}, rules=rules, trusted_namespaces=[])
    assert (parsed.pod.may_go_behind, parsed.complaints) == (may_go_behind, ())
