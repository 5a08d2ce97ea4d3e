"""The agent's watch on the fleet's ConfigMap, beside that on its Node."""

import pytest

from qgars_agent.config.model import Settings
from qgars_agent.kube import pause
from qgars_agent.kube.pause import PauseWatch
from qgars_agent.kube.pause_record import PauseRecord
from tests.support.apiserver import FakeApiServer
from tests.support.kubelet import wait_for

pytestmark = pytest.mark.usefixtures("logs")
SWITCH = "qgars/qgars-pause"


@pytest.fixture
def api(ca):
    with FakeApiServer(cert=ca.issue_cert("127.0.0.1"), token="first-token") as server:
        yield server


@pytest.fixture
def start(api, credentials, running, errors, tmp_path):
    settings = Settings(**credentials, api_url=api.url, fleet_pause=SWITCH)
    return lambda: running(PauseWatch(settings, errors.append, PauseRecord(tmp_path / "state")))


def test_each_switch_pauses_by_itself(api, start, errors):
    api.set_config_map("shop/qgars-pause", {"paused": "true"})
    api.set_config_map("qgars/other", {"paused": "true"})
    watch = start()
    wait_for(lambda: watch.known)
    assert not watch.paused_by
    for change, paused_by in [
        (lambda: api.set_config_map(SWITCH, {"paused": "true"}), ("fleet",)),
        (lambda: api.annotate({"qgars/paused": "true"}), ("node", "fleet")),
        (lambda: api.set_config_map(SWITCH, None), ("node",)),
        (lambda: api.annotate({"qgars/paused": "fleet"}), ("fleet",)),
        (lambda: api.annotate({}), ()),
        (lambda: api.set_config_map(SWITCH, {}), ("fleet",)),
        (lambda: api.set_config_map(SWITCH, {"paused": "no"}), ()),
    ]:
        change()
        wait_for(lambda paused_by=paused_by: watch.paused_by == paused_by)
    assert errors == []


def test_the_fleets_pause_outlasts_a_restart_in_an_outage(api, start, tmp_path):
    api.set_config_map(SWITCH, {"paused": "true"})
    first = start()
    wait_for(lambda: first.known)
    first.stop()
    assert not PauseRecord(tmp_path / "state").paused  # The node's own, which 0.2.0 reads.

    api.set_config_map(SWITCH, None)
    api.fault = 500
    second = start()
    wait_for(lambda: second.known)
    assert second.paused_by == ("fleet",)
    api.fault = None
    wait_for(lambda: not second.paused_by and not any((tmp_path / "state").iterdir()))


def test_a_new_node_holds_back_until_it_has_an_answer(api, start, monkeypatch):
    monkeypatch.setattr(pause, "_FIRST_ANSWER_SECONDS", float("inf"))
    api.denied = {("list", "configmaps")}
    api.run_kubelet("v1.34.3")
    watch = start()
    wait_for(lambda: watch.problem and not watch.kubelet_reads_weights)
    assert ("`configmaps`" in watch.problem, watch.known) == (True, False)

    monkeypatch.setattr(pause, "_FIRST_ANSWER_SECONDS", 0)
    wait_for(lambda: watch.known)
    assert not watch.paused_by


def test_the_nodes_labels_are_followed(api, start):
    api.fault = 500
    watch = start()
    wait_for(lambda: watch.error)
    assert watch.node_labels is None
    api.fault = None
    wait_for(lambda: watch.node_labels == {})
    api.label({"pool": "web"})
    wait_for(lambda: watch.node_labels == {"pool": "web"})
