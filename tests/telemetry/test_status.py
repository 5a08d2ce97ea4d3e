"""What `/status`, `qgars top` and the metrics say about a node."""

import errno
import json
import re
from dataclasses import replace

import pytest
from prometheus_client import generate_latest

from qgars_agent.cgroups import cgroupfs
from qgars_agent.cli.node.top_summary import summary
from qgars_agent.cli.node.top_table import table
from qgars_agent.config.model import Settings
from qgars_agent.policy.reasons import Why
from qgars_agent.telemetry.metrics import Metrics
from tests.deploy.tools import CHECKOUT
from tests.support.plain_node import HOG, QUIET, SERVICE


def top(rig):
    status = json.loads(json.dumps(rig.status()))
    return "\n".join([*summary(status), *table(status["pods"])])


def row(rig, name):
    return next(pod for pod in rig.status()["pods"] if pod["name"] == name)


def of(name):
    return {"pod_namespace": "default", "pod_name": name}


def test_every_pod_shows_its_role_and_evidence(node, start):
    node.add_contenders()
    node.add("starting", ready=False, **QUIET)
    rig = start().run(5)

    for name, role in {"web": "service", "batch": "batch", "starting": "unknown"}.items():
        evidence = row(rig, name)["role_evidence"]
        assert row(rig, name)["role"] == role
        assert rig.metric("pods", role=role) == 1
        assert rig.metric("pod_role", role=role, evidence=evidence, **of(name)) == 1
        assert re.search(rf"^default/{name} .* {role} .*\[{evidence}\]$", top(rig), re.MULTILINE)
    assert "Job" in row(rig, "batch")["role_evidence"]

    node.remove("batch")
    rig.relist()
    assert 'pod_name="batch"' not in rig.run(1).scrape()


def test_wait_and_use_are_counted_by_role(node, start):
    node.add_contenders()
    rig = start().run(20)

    for role, rates in {"service": SERVICE, "batch": HOG, "unknown": {"use": 0, "wait": 0}}.items():
        waited = rig.metric("cpu_wait_seconds_total", role=role)
        used = rig.metric("cpu_used_seconds_total", role=role)
        assert (waited, used) == pytest.approx((20 * rates["wait"], 20 * rates["use"]), rel=0.05)


def test_a_release_after_harm_is_counted_once(node, start):
    _, batch = node.add_contenders()
    rig = start().run(5)
    assert rig.metric("harm_releases_total", role="batch") == 0

    batch.json["status"]["containerStatuses"] = [{"name": "main", "restartCount": 1}]
    rig.relist()
    rig.run(5)

    assert rig.metric("harm_releases_total", role="batch") == 1
    assert rig.reason("batch") == f"kept: {Why.HURT}"

    node.remove("batch")
    rig.relist()
    assert rig.run(5).metric("pod_hurt_timestamp_seconds", **of("batch")) > 0
    rig.now += 900
    assert rig.run(1).metric("pod_hurt_timestamp_seconds", **of("batch")) is None


@pytest.mark.parametrize(("mode", "applied"), [("enforce", "true"), ("observe", "false")])
def test_a_lowered_pod_has_its_role_weight_and_reason(node, start, mode, applied):
    node.add_contenders()
    rig = start(mode=mode).run(5)
    labels = {"role": "batch", "kubelet_weight": "10", "applied": applied}
    why = rig.reason("batch").partition(": ")[2]

    assert rig.metric("pod_lowered_weight", reason=why, **labels, **of("batch")) == 0
    assert rig.scrape().count("qgars_pod_lowered_weight{") == 1


def test_one_starved_service_among_forty_shows(node, start):
    for number in range(39):
        node.add(f"web-{number}", **QUIET, role="service")
    node.add("starved", use=0.1, wait=0.9, role="service")
    rig = start().run(8)

    assert rig.metric("backlog_p95") < 0.2
    assert rig.metric("backlog_max", role="service") == rig.metric("pod_backlog", **of("starved"))
    assert rig.metric("backlog_max", role="service") > 5


@pytest.mark.parametrize("light_first", [False, True])
def test_top_says_when_light_first_would_help(node, start, light_first):
    node.add_light_and_heavy()
    rig = start(light_first=light_first).run(20)

    assert (rig.status()["behind"], rig.metric("behind_pods")) == (["default/heavy"], 1)
    assert rig.status()["light_first"] == rig.metric("light_first") == light_first
    assert ("lighter pods ahead of default/heavy" in top(rig)) != light_first


def test_an_observer_shows_who_light_first_would_lower(node, start):
    node.add_light_and_heavy()
    rig = start(light_first=True, mode="observe").run(20)

    assert rig.reason("heavy").startswith("would be lowered to ")
    assert rig.writes() == 0


def test_the_pod_in_the_way_is_named(node, start):
    node.add("web", **SERVICE, qos="Guaranteed", role="service")
    node.add("batch", use=1.4, wait=0.4, role="batch")
    node.add("spared", use=0.4, wait=0.3, annotations={"qgars/exclude": "true"})
    rig = start().run(10)

    assert row(rig, "web")["in_the_way"] == "default/spared"
    assert row(rig, "batch")["in_the_way"] is None
    assert "default/spared keeps the burstable group from being lowered" in top(rig)


def test_what_is_not_measured_is_absent(node, start):
    node.add_contenders()
    names = ("contended", "cpu_wait_cores", "backlog_p95", "throttled_services")
    rig = start().run(3)
    assert None not in map(rig.metric, names)

    rig.listing = False
    rig.run(rig.settings.pod_list_max_age + 2)

    assert rig.metric("state", state="standing_down") == 1
    assert set(map(rig.metric, names)) == {None}


def test_without_pressure_files_no_wait_is_reported(node, start):
    node.pressure = False
    node.add_contenders()
    rig = start().run(3)

    assert not re.search(
        r"qgars_(cpu_wait_cores|backlog_p95|backlog_max|pod_backlog)", rig.scrape()
    )
    assert (rig.metric("backlog_count"), row(rig, "web")["backlog"]) == (0, None)


def test_a_gauge_that_does_not_answer_is_noted(node, start):
    gauge = {"qgars/queue-metric": "depth", "qgars/queue-port": "8080"}
    web, _ = node.add_contenders(annotations=gauge)
    rig = start().run(5)
    assert rig.reason("web") == "kept: a service; its queue gauge is stale or not believed"

    rig.queues = {web.json["metadata"]["uid"]: 1.0}
    assert "stale" not in rig.run(1).reason("web")


def test_an_agent_that_cannot_act_says_so(node, start):
    for pod in node.add_contenders():
        (pod.path / "cgroup.events").write_text("populated 0\n")
        pod.behave(0, 0)
    rig = start().run(3)

    assert "outside their cgroups" in rig.status()["problem"]
    assert rig.status()["limitations"] == ["empty_cgroups"]
    assert rig.metric("limitation", limitation="empty_cgroups", effect="blocks") == 1
    assert rig.metric("limitation", limitation="no_pressure", effect="weakens") == 0
    assert "cannot act: ready pods run outside" in top(rig)


def test_an_agent_that_acts_with_less_says_so(node, start):
    for pod in node.add_contenders():
        (pod.path / "cpu.idle").unlink()
    rig = start().run(3)

    assert rig.metric("limitation", limitation="no_cpu_idle", effect="weakens") == 1
    assert "acts with less: this kernel has no cpu.idle" in top(rig)


def test_a_failed_restore_does_not_look_done(node, start, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EROFS, "read-only")

    node.add_contenders()
    rig = start(memory_budget=0).run(5)
    rig.paused = True
    monkeypatch.setattr(cgroupfs, "write", refuse)
    rig.run(1)

    assert rig.reason("batch") == "lowered: the kubelet's weight could not be restored"
    assert rig.metric("unrestored_values") == rig.metric("lowered_pods") == 1
    assert "NOT RESTORED: 1 " in top(rig)

    monkeypatch.undo()
    assert rig.run(2).reason("batch") == "skipped: paused"
    assert "NOT RESTORED" not in top(rig)


@pytest.mark.parametrize("cpu_burst", [False, True])
def test_throttled_services_are_named(node, start, cpu_burst):
    node.add("free", **QUIET, role="service")
    for name, role in {"api": "service", "job": "batch"}.items():
        pod = node.add(name, use=0.2, wait=0.3, role=role)
        pod.limit(20000, "container")
        pod.throttled = 0.3
    rig = start(cpu_burst=cpu_burst).run(10)

    assert rig.status()["throttled_services"] == ["default/api"]
    assert rig.metric("throttled_services") == rig.metric("pod_throttled", **of("api")) == 1
    assert "throttled by their own CPU limit: default/api" in top(rig)
    assert ("try cpu_burst" in top(rig)) != cpu_burst
    assert ("given a CPU burst: default/api\n" in top(rig)) == cpu_burst
    assert rig.metric("burst_pods") == row(rig, "api")["burst"] == cpu_burst


def test_rules_show_their_weight_or_that_they_match_nothing(node, start):
    node.add_contenders()
    rules = [
        {"name": "all", "match": {"namespace": "default"}, "weight": 4},
        {"name": "typo", "match": {"namespace": "defualt"}, "weight": 2},
    ]
    rig = start(rules=rules)
    rig.latest = replace(rig.latest, unmatched_rules=("typo",))
    rig.loop.epoch(rig.now)

    assert row(rig, "web")["sla_weight"] == rig.metric("pod_sla_weight", **of("web")) == 4
    assert [rig.metric("rule_unmatched", rule=name) for name in ("all", "typo")] == [0, 1]
    assert "rules that match no pod on this node: typo\n" in top(rig)


def test_the_docs_list_every_metric_and_no_other(node, start):
    node.add_contenders()
    rig = start(mode="trial", trial_period=2).run(25)
    served = set(re.findall(r"^# TYPE (qgars_\w+(?<!_created)) ", rig.scrape(), re.MULTILINE))
    docs = (CHECKOUT / "docs/metrics.md").read_text(encoding="utf-8")

    assert set(re.findall(r"`(qgars_\w+)`", docs)) == served


def test_agents_share_a_digest_only_if_they_are_configured_alike():
    def digest(**settings):
        registry = Metrics(Settings(**settings), 0).registry
        return re.search(rb'settings_info{digest="(\w+)"', generate_latest(registry))[1]

    own = {"node_name": "b", "pod_uid": "b", "kubelet_url": "https://127.0.0.2:10250"}
    assert digest() == digest(**own)
    rule = {"name": "a", "match": {"namespace": "shop"}, "weight": 2}
    assert len({digest(), digest(light_first=True), digest(rules=[rule])}) == 3


def test_top_names_the_pool_and_refused_settings(node, start):
    status = start().status() | {"pool": "web", "settings_problem": "epoch is too long"}
    headline, refusal = summary(status)

    assert (", pool web," in headline, refusal) == (True, "settings refused: epoch is too long")
