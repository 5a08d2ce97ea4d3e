"""What the history says of scripted nodes."""

import pytest

from qgars_agent.history import recorder
from qgars_agent.history.query import PodRecord, Query
from qgars_agent.policy.reasons import Why
from tests.support.history_rig import NOON
from tests.support.plain_node import HOG, QUIET, SERVICE

JOB = HOG | {"role": "batch"}


def about(value, margin=0.1):
    return pytest.approx(value, rel=margin)


def episode_lines(logs):
    return [entry for entry in logs if entry["event"].startswith("pod ")]


def test_an_episode_says_when_how_far_and_for_whom(node, start, logs):
    node.add("idle", use=0, wait=0, role="service")
    _, batch = node.add_contenders()
    rig, lowered_at = start(), []
    rig.run(25, lambda: batch.weight < 10 and lowered_at.append(rig.calendar()))
    rig.historian.close()
    (episode,), (line,) = rig.why("batch").episodes, episode_lines(logs)

    assert (episode.start, episode.end) == pytest.approx((lowered_at[0], lowered_at[-1]), abs=0.5)
    assert (episode.applied, episode.kubelet_weight, episode.lowest_weight) == (True, 10, 0)
    assert (episode.reasons, episode.cores) == ([Why.BATCH], about(HOG["use"]))
    assert episode.lowered_for == line["lowered_for"] == ["default/web"]
    assert [pod["lowered_for"] for pod in rig.status()["pods"] if pod["lowered_for"]] == [
        ["default/web"]
    ]
    assert (line["event"], line["pod"], line["weight"]) == ("pod lowered", "default/batch", 0)
    assert rig.metric("lowered_episodes_total", role="batch", applied="true") == 1
    assert rig.why("web").episodes == []


@pytest.mark.parametrize(("service", "job", "lost"), [(0.2, 1.8, 0), (1.5, 0.5, 0.5)])
def test_the_cost_is_what_the_kubelets_weights_would_have_added(node, start, service, job, lost):
    node.add("web", use=service, wait=0.1, role="service")
    node.add("batch", use=job, wait=1 - job / 2, role="batch")
    totals = start().run(32).why("batch", since=NOON + 15).totals

    assert totals.lowered > 10
    assert totals.cost / totals.watched == pytest.approx(lost, abs=0.02)


def test_an_observer_records_what_it_would_do_and_posts_nothing(node, start, logs):
    node.add_contenders()
    rig = start(mode="observe").run(12)
    answer = rig.why("batch")

    assert [(each.applied, each.cost_seconds) for each in answer.episodes] == [(False, None)]
    assert (answer.totals.episodes, answer.totals.would_be_episodes) == (0, 1)
    assert [line["event"] for line in episode_lines(logs)] == ["pod would be lowered"]
    assert rig.pod_events == []
    assert rig.why("web").worst_wait.neighbours[0].workload == "job/batch"


def test_the_log_and_the_history_agree_on_episodes_and_a_pause_is_a_gap(node, start, logs):
    node.add_contenders()
    rig = start().run(5)
    for pause in (5, 40):
        rig.paused = True
        rig.run(pause).paused = False
        rig.run(12)
    totals = rig.why("batch").totals

    assert totals.episodes == len(episode_lines(logs)) == 2
    assert totals.unwatched == about(45)


@pytest.mark.parametrize("pod_events", [True, False])
def test_a_lowered_pod_is_offered_an_event_that_names_no_other_pod(node, start, pod_events):
    node.add_contenders()
    events = start(pod_events=pod_events).run(35).pod_events

    assert [name for name, _ in events] == ["batch", "batch"] * pod_events
    assert all("from 10 to idle" in message and "web" not in message for _, message in events)


@pytest.mark.parametrize("end", ["stop", "crash"])
def test_a_job_of_eight_seconds_outlives_itself_and_the_agent(node, start, end):
    node.add("web", **SERVICE, role="service")
    before = start().run(3).run_with("brief", 8, **JOB).run(1)
    getattr(before, end)()
    answer = start(start=NOON + 7200).run(1).why("brief", "job")

    assert [pod.last_seen - pod.first_seen for pod in answer.pods] == [about(8)]
    assert [each.lowered_for for each in answer.episodes] == [["default/web"]]


def test_a_time_leaves_out_what_came_before_and_after(node, start):
    node.add("web", **SERVICE, role="service")
    rig = start().run_with("first", 10, **JOB).run_with("second", 10, **JOB).run(1)

    def culprit(**window):
        return rig.why("web", **window).worst_wait.neighbours[0].workload

    assert (culprit(until=NOON + 9), culprit(since=NOON + 11)) == ("job/first", "job/second")
    assert rig.why("first", since=NOON + 11).pods == []


def test_a_wait_for_its_own_limit_blames_no_neighbour(node, start):
    node.add("batch", use=1, wait=0, role="batch")
    api = node.add("api", use=0.2, wait=0.3, role="service")
    api.limit(20000, "container")
    api.throttled = 0.3
    answer = start().run(32).why("api", since=NOON + 11)

    assert answer.totals.throttled / answer.totals.watched == about(0.3)
    assert (answer.totals.waited, answer.worst_wait) == (0, None)


def test_a_pod_on_cpus_of_its_own_is_nobodys_neighbour(node, start):
    node.add("pinned", 1000, use=1, wait=0.3, qos="Guaranteed").container("main", cpus="1")
    for pod in node.add_contenders():
        pod.container("main", cpus="0")
    rig = start().run(12)

    assert [each.workload for each in rig.why("web").worst_wait.neighbours] == ["job/batch"]
    assert (rig.why("pinned").totals.pinned, rig.why("pinned").worst_wait) == (about(10), None)


def test_without_pressure_files_no_wait_or_cost_is_made_up(node, start):
    node.pressure = False
    node.add("web", use=0.2, wait=0, role="service")
    node.add("batch", use=1.8, wait=0, role="batch")
    answer = start().run(12).why("batch")

    assert answer.totals.without_pressure == answer.totals.watched > 0
    assert ([each.cost_seconds for each in answer.episodes], answer.worst_wait) == ([None], None)


def test_light_first_lowers_the_heavy_pod_for_the_light_one(node, start):
    node.add_light_and_heavy()
    (episode,) = start(light_first=True).run(22).why("heavy").episodes

    assert (episode.lowered_for, episode.reasons) == (["default/light"], [Why.BEHIND])


def test_a_bug_in_the_history_is_logged_once_and_stops_nothing(node, start, logs, monkeypatch):
    node.add("quiet", **QUIET)
    _, batch = node.add_contenders()
    monkeypatch.setattr(recorder._Sums, "add", None)
    rig = start().run(5)

    assert (batch.weight, rig.status()["problem"]) == (0, None)
    assert [each["event"] for each in logs].count("cannot record the history") == 1
    assert rig.metric("errors_total", kind="history") > 1


def test_a_bug_in_the_last_interval_does_not_spoil_the_stop(node, start, monkeypatch):
    node.add_contenders()
    rig = start().run(1)
    monkeypatch.setattr(recorder._Sums, "interval", None)
    rig.historian.close()

    assert rig.metric("errors_total", kind="history") == 1


@pytest.mark.parametrize(
    ("kind", "name", "matches"),
    [
        ("pod", "nightly-29000000-x7k2p", True),
        ("cronjob", "nightly", True),
        ("job", "nightly-29000000", True),
        ("job", "nightly-29000001", False),
        ("job", "nightly", False),
        ("deployment", "nightly", False),
        ("pod", "nightly", False),
    ],
)
def test_a_pod_is_found_by_each_of_its_owners(kind, name, matches):
    pod = PodRecord("1", "shop", "nightly-29000000-x7k2p", "cronjob", "nightly", "batch")

    assert Query("shop", kind, name, 0, 1).matches(pod) == matches
    assert not Query("other", kind, name, 0, 1).matches(pod)


def test_a_pod_that_was_ahead_until_it_went_behind_was_not_lowered_for_itself(node, start):
    node.add_light_and_heavy()
    node.add("batch", **JOB)
    rig = start().run(4)
    rig.configure(light_first=True)
    (episode,) = rig.run(20).why("heavy").episodes

    assert episode.lowered_for == ["default/light"]
