"""Events on pods, as the API server gets them."""

import time
from types import SimpleNamespace

import pytest

from qgars_agent.config.model import Settings
from qgars_agent.kube import events
from qgars_agent.kube.events import POD_BURST, POD_INTERVAL, POD_SPACING, EventPoster
from qgars_agent.kube.parse import parse_pod
from tests.support.apiserver import FakeApiServer
from tests.support.kubelet import pod_json, wait_for


def pod(name):
    return parse_pod(pod_json(name, uid=f"uid-{name}")).pod


@pytest.fixture
def api():
    with FakeApiServer() as api:
        yield api


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, time_ns=time.time_ns, monotonic=lambda: clock.now)
    monkeypatch.setattr(events, "time", clock)
    return clock


@pytest.fixture
def poster(api, errors, clock):
    return EventPoster(Settings(api_url=api.url, node_name="node-1"), errors.append)


def test_a_pod_gets_one_event_in_a_while_under_its_own_uid(api, poster, running, clock):
    for clock.now in (0, POD_INTERVAL - 1, POD_INTERVAL):
        poster.post_on_pod(pod("job"), "Lowered", str(clock.now))
    running(poster)
    wait_for(lambda: len(api.events) == 2)

    assert [event["message"] for event in api.events] == ["0", str(POD_INTERVAL)]
    assert api.events[0]["involvedObject"] == {
        "apiVersion": "v1",
        "kind": "Pod",
        "namespace": "default",
        "name": "job",
        "uid": "uid-job",
    }


def test_many_pods_keep_to_the_nodes_rate_and_do_not_delay_its_own(api, poster, running, clock):
    for clock.now in (0, 2 * POD_SPACING):
        for number in range(250):
            poster.post_on_pod(pod(f"job-{number}"), "Lowered", "")
    poster.post("Paused", "", warning=False)
    clock.now += POD_SPACING
    poster.post_on_pod(pod("last"), "Lowered", "")
    running(poster)
    wait_for(lambda: api.events and api.events[-1]["involvedObject"]["name"] == "last")

    jobs = [f"job-{number}" for number in range(POD_BURST + 2)]
    assert [event["involvedObject"]["name"] for event in api.events] == ["node-1", *jobs, "last"]


def test_a_missing_permission_is_named_once(api, poster, running, errors, logs):
    api.denied = {("create", "events")}
    for name in "abc":
        poster.post_on_pod(pod(name), "Lowered", "")
    running(poster)
    wait_for(lambda: len(errors) == 3)

    assert ["`create` on `events`" in entry["remedy"] for entry in logs] == [True]
