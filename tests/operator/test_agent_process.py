"""The real agent, as its kubelet fails and its node is paused."""

import json
from contextlib import contextmanager

import pytest

from tests.operator.bed import TOKEN, Bed
from tests.support.kubelet import SECRET, wait_for

FAULTS = {
    "down": "cannot reach",
    "drip": "no whole reply",
    401: "HTTP 401",
    403: "HTTP 403",
    500: "HTTP 500",
    "half": "cut short",
}


@contextmanager
def failing(kubelet, fault):
    if fault == "down":
        kubelet.down()
    else:
        kubelet.fault = fault
    yield
    kubelet.fault = None
    if fault == "down":
        kubelet.up()


def assert_no_secret(bed):
    pages = [bed.get(path)[1] for path in ("/metrics", "/status", "/readyz")]
    for text in [*pages, bed.log.read_text(), json.dumps(bed.api.events)]:
        assert SECRET not in text
        assert TOKEN not in text


def test_a_young_list_is_kept_through_every_fault(tmp_path):
    with Bed(tmp_path, pod_source="kubelet", pod_list_max_age=3600) as bed, bed.agent():
        bed.wait_until_lowered()
        for fault, words in FAULTS.items():
            asked = len(bed.kubelet.requests)
            with failing(bed.kubelet, fault):
                if fault == "drip":  # Its deadline is far off; the loop must not wait for it.
                    wait_for(lambda asked=asked: len(bed.kubelet.requests) > asked)
                else:
                    wait_for(lambda words=words: words in str(bed.status()["problem"]))
                bed.wait_until_lowered()
                assert bed.get("/readyz")[0] == 200
            wait_for(lambda: bed.status()["problem"] is None)
        assert "standing_down" not in bed.log.read_text()
        assert 'qgars_errors_total{kind="forbidden"}' in bed.get("/metrics")[1]
        assert_no_secret(bed)


def test_an_old_list_restores_and_stands_down_then_recovers(tmp_path):
    with Bed(tmp_path, pod_source="kubelet", pod_list_max_age=0.6) as bed, bed.agent():
        for fault, words in FAULTS.items():
            bed.wait_until_lowered()
            with failing(bed.kubelet, fault):
                bed.wait_until_restored("standing_down")
                wait_for(lambda words=words: words in str(bed.status()["problem"]))
                assert (bed.get("/healthz")[0], bed.get("/readyz")[0]) == (200, 503)
                assert_no_secret(bed)
        bed.wait_until_lowered()
        wait_for(lambda: {"StandingDown", "Recovered"} <= set(bed.reasons()))
        assert bed.reasons().count("StandingDown") < len(FAULTS)


@pytest.fixture
def bed(tmp_path):
    with Bed(tmp_path) as bed:
        yield bed


def test_a_refused_agent_works_from_the_api_server(bed):
    bed.kubelet.fault = 403
    with bed.agent():
        bed.wait_until_lowered()
        assert bed.status()["pod_source"] == "api"
        bed.kubelet.fault = None
        wait_for(lambda: bed.reasons() == ["PodSourceFallback", "PodSourceRecovered"])
        assert bed.status()["pod_source"] == "kubelet"
        assert_no_secret(bed)


def test_a_pause_holds_from_the_start_and_restores_later(bed):
    bed.api.annotate({"qgars/paused": "true"})
    with bed.agent() as agent:
        bed.wait_until_restored("paused")
        asked = len(bed.kubelet.requests)
        wait_for(lambda: len(bed.kubelet.requests) > asked + 20)
        assert 'qgars_cgroup_writes_total{file="cpu.weight"} 0.0' in bed.get("/metrics")[1]

        bed.api.annotate({})
        bed.wait_until_lowered()
        bed.api.annotate({"qgars/paused": "true"})
        bed.wait_until_restored("paused")
        assert bed.get("/readyz")[0] == 200
        wait_for(lambda: bed.reasons()[:2] == ["Paused", "Recovered"])
    assert agent.returncode == 0

    bed.api.fault = 500
    with bed.agent():
        bed.wait_until_restored("paused")
