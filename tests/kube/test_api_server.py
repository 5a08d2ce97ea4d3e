"""The fallback, the pause switch and Events, over real TLS."""

import json
import socket
import ssl
import subprocess
import sys
import time
from functools import partial

import pytest
import trustme
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from qgars_agent.config.model import Settings
from qgars_agent.kube import events, reflector
from qgars_agent.kube.connection import Connection
from qgars_agent.kube.endpoint import api_endpoint
from qgars_agent.kube.events import EventPoster
from qgars_agent.kube.feed import PodFeed, SourceError
from qgars_agent.kube.kubeclient import KubeClient
from qgars_agent.kube.kubelet_features import reads_weights
from qgars_agent.kube.pause import PauseWatch
from qgars_agent.kube.pause_record import PauseRecord
from tests.support.apiserver import FakeApiServer
from tests.support.kubelet import SECRET, FakeKubelet, pod_json, wait_for

pytestmark = pytest.mark.usefixtures("logs")
PAUSED = {"qgars/paused": "true"}


@pytest.fixture
def api(ca):
    cert = ca.issue_cert("127.0.0.1")
    with FakeApiServer([pod_json("a")], cert=cert, token="first-token") as server:
        yield server


@pytest.fixture
def kubelet(ca):
    with FakeKubelet([pod_json("a")], cert=ca.issue_cert("node-1")) as server:
        yield server


@pytest.fixture
def settings(api, credentials):
    def make(**changes):
        return Settings(**credentials | {"api_url": api.url, "pod_refresh": 0.05} | changes)

    return make


def names(feed):
    return feed.latest and sorted(pod.name for pod in feed.latest.pods)


@pytest.mark.parametrize("fault", ["wrong CA", "wrong name", 401, 403])
def test_falls_back_and_returns(api, kubelet, settings, running, errors, logs, ca, fault):
    given = settings(kubelet_url=kubelet.url)
    if fault == "wrong CA":
        given = settings(kubelet_url=kubelet.url, kubelet_ca_file=given.cluster_ca_file)
        kubelet.use_cert(trustme.CA().issue_cert("node-1"))
    elif fault == "wrong name":
        kubelet.use_cert(ca.issue_cert("node-2"))
    else:
        kubelet.fault = fault
    feed = running(PodFeed(given, errors.append))
    first = wait_for(lambda: feed.latest)
    assert (first.source, names(feed), feed.problem) == ("api", ["a"], None)
    assert "the kubelet" in feed.fallback_reason

    kubelet.fault = None
    kubelet.use_cert(ca.issue_cert("node-1"))
    wait_for(lambda: feed.latest.source == "kubelet")
    assert feed.latest.pods is first.pods
    assert (feed.fallback_reason, len(errors), len(logs)) == (None, 1, 2)
    assert not any(word in str(logs) for word in (SECRET, "first-token"))


@pytest.mark.parametrize("sends_its_ca", [True, False])
def test_a_self_signed_kubelet_is_normal_and_said_once(
    kubelet, settings, errors, logs, ca, monkeypatch, sends_its_ca
):
    monkeypatch.setattr("qgars_agent.kube.feed._REFRESHES_PER_SELF_SIGNED_RETRY", 0)
    own_ca = trustme.CA()
    cert = own_ca.issue_cert("node-1")
    if sends_its_ca:
        whole = cert.private_key_and_cert_chain_pem.bytes() + own_ca.cert_pem.bytes()
        cert.private_key_and_cert_chain_pem = trustme.Blob(whole)
    kubelet.use_cert(cert)
    feed = PodFeed(settings(kubelet_url=kubelet.url), errors.append)
    assert [feed.fetch_once().source for _ in range(3)] == ["api"] * 3
    assert (errors, [entry["log_level"] for entry in logs]) == ([], ["info"])

    kubelet.use_cert(ca.issue_cert("node-1"))
    kubelet.fault = 403
    feed.fetch_once()
    feed.stop()
    assert (errors, feed.fallback_is_normal) == (["forbidden"], False)


@pytest.mark.parametrize(("fault", "source"), [(500, "auto"), (403, "kubelet")])
def test_does_not_fall_back(api, kubelet, settings, errors, fault, source):
    kubelet.fault = fault
    feed = PodFeed(settings(kubelet_url=kubelet.url, pod_source=source), errors.append)
    with pytest.raises(SourceError, match=f"HTTP {fault}"):
        feed.fetch_once()
    assert api.connections == 0


@pytest.mark.parametrize("verb", ["list", "watch"])
def test_both_refusals_are_reported(api, kubelet, settings, errors, verb):
    kubelet.fault = 403
    api.denied = {(verb, "pods")}
    feed = PodFeed(settings(kubelet_url=kubelet.url), errors.append)
    with pytest.raises(SourceError, match=r"kubelet.*403.*API server.*403") as caught:
        feed.fetch_once()
    feed.stop()
    assert "`watch` on `pods`" in caught.value.remedy


def test_the_watch_follows_changes_without_listing_again(
    api, settings, running, errors, credentials, monkeypatch
):
    monkeypatch.setattr(reflector, "_WATCH_SECONDS", (1, 1))
    with FakeKubelet() as proxy:
        monkeypatch.setenv("https_proxy", proxy.url)
        monkeypatch.setenv("no_proxy", "")
        feed = running(PodFeed(settings(pod_list_max_age=3), errors.append))
        wait_for(lambda: names(feed) == ["a"])
        assert proxy.connections == 0
    api.token = None
    (rotated := credentials["token_file"].with_suffix(".new")).write_text("second-token")
    rotated.replace(credentials["token_file"])
    api.put_pod(pod_json("b"))
    api.put_pod(pod_json("broken", cpu="lots"))
    api.delete_pod(pod_json("a"))
    wait_for(lambda: names(feed) == ["b"])
    wait_for(lambda: api.requests[-1][2] == "Bearer second-token")
    assert (api.calls.count(("list", "pods")), api.connections) == (1, 1)

    api.forget_history(then=lambda: api.put_pod(pod_json("c")))
    wait_for(lambda: names(feed) == ["b", "c"])
    assert errors == ["bad_pod"]


def test_the_list_ages_while_the_api_server_is_down(api, settings, running, errors):
    feed = running(PodFeed(settings(), errors.append))
    wait_for(lambda: feed.latest)
    api.down()
    wait_for(lambda: feed.problem)
    stale = feed.latest
    wait_for(lambda: len(errors) >= 2)
    assert feed.latest is stale
    api.up()
    wait_for(lambda: feed.latest.fetched_at > stale.fetched_at and not feed.problem)


@pytest.mark.parametrize(
    ("fault", "kind"),
    [("drip", "timeout"), ("drip_headers", "timeout"), ("hang", "timeout"), (302, "http_status"),
     ("half", "bad_reply"), ("half_chunked", "bad_reply"), ("garbage", "bad_reply"),
     ("huge", "too_large"), ("endless", "too_large"), ("foreign", "tls"), ("down", "unreachable")],
)  # fmt: skip
def test_the_client_is_bounded(api, settings, fault, kind):
    api.fault = fault
    if fault == "foreign":
        api.use_cert(trustme.CA().issue_cert("127.0.0.1"))
    elif fault == "down":
        api.down()
    client = KubeClient(api_endpoint(settings()))
    with pytest.raises(SourceError) as caught:
        list(client.stream("/api/v1/pods", timeout=0.4 if kind == "timeout" else 30, limit=2**20))
    assert caught.value.kind == kind
    assert SECRET not in str(caught.value)
    assert len(api.requests) <= 1


@pytest.mark.parametrize("transport", [Connection, KubeClient])
def test_the_time_spent_on_a_block_is_not_the_servers(api, settings, monkeypatch, transport):
    for index in range(500):
        api.put_pod(pod_json(f"p{index}"))
    client, blocks, clock = transport(api_endpoint(settings())), [], time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: clock() + 1000 * max(len(blocks) - 1, 0))
    for block in client.stream("/api/v1/pods?fieldSelector=spec.nodeName%3Dnode-1", timeout=60):
        blocks.append(block)
    client.close()
    assert len(blocks) > 3
    assert len(json.loads(b"".join(blocks))["items"]) == 501


def sloppy_copy(ca):
    """The same CA with no key usage extension, as some clusters have it."""
    old = x509.load_pem_x509_certificate(ca.cert_pem.bytes())
    key = serialization.load_pem_private_key(ca.private_key_pem.bytes(), None)
    builder = x509.CertificateBuilder(
        old.issuer, old.subject, key.public_key(), old.serial_number,
        old.not_valid_before_utc, old.not_valid_after_utc,
    ).add_extension(x509.BasicConstraints(ca=True, path_length=None), critical=True)  # fmt: skip
    return builder.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)


@pytest.mark.parametrize("source", ["kubelet", "api"])
def test_a_ca_that_strict_mode_rejects(api, kubelet, settings, credentials, errors, ca, source):
    credentials["cluster_ca_file"].write_bytes(sloppy_copy(ca))
    strict = ssl.create_default_context(cafile=credentials["cluster_ca_file"])
    strict.verify_flags |= ssl.VERIFY_X509_STRICT
    with (
        socket.create_connection(("127.0.0.1", api.port)) as sock,
        pytest.raises(ssl.SSLCertVerificationError),
    ):
        strict.wrap_socket(sock, server_hostname="127.0.0.1")
    feed = PodFeed(settings(kubelet_url=kubelet.url, pod_source=source), errors.append)
    assert feed.fetch_once().source == source
    feed.stop()


def test_the_client_library_is_loaded_only_for_the_fallback():
    code = (
        "import sys; from qgars_agent.kube import events, feed, pause;"
        "sys.exit('kubernetes' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_pause_follows_the_annotation_and_outlasts_an_outage(api, settings, running, errors):
    api.annotate(PAUSED)
    watch = PauseWatch(settings(), errors.append)
    assert not watch.known
    running(watch)
    wait_for(lambda: watch.known)
    assert watch.paused_by
    for annotations in ({}, PAUSED, {"qgars/paused": "False"}, {"qgars/paused": "perhaps"}):
        before = watch.paused_by
        api.annotate(annotations)
        wait_for(lambda before=before: watch.paused_by != before)
    assert api.calls == [("list", "nodes"), ("watch", "nodes")]
    assert errors == ["bad_annotation"]

    api.down()
    wait_for(lambda: watch.error)
    assert watch.paused_by
    api.annotate({})
    api.up()
    wait_for(lambda: not watch.paused_by and not watch.error)


@pytest.mark.parametrize(
    ("value", "paused", "unclear"),
    [*((value, True, False) for value in ("yes", "1", "On", ' "true" ')),
     *((value, False, False) for value in ("no", "0", "OFF")),
     *((value, True, True) for value in ("", "ture", "until Monday"))],
)  # fmt: skip
def test_only_a_clear_no_does_not_pause(api, settings, running, logs, value, paused, unclear):
    api.annotate({"qgars/paused": value})
    watch = running(PauseWatch(settings(), lambda kind: None))
    wait_for(lambda: watch.known)
    assert bool(watch.paused_by) == paused
    assert [repr(value) in entry["problem"] for entry in logs] == [True] * unclear


def test_the_last_answer_outlasts_a_restart_in_an_outage(api, settings, running, tmp_path):
    def paused_after_a_start(fault):
        api.fault = fault
        watch = running(PauseWatch(settings(), lambda kind: None, PauseRecord(tmp_path / "state")))
        wait_for(lambda: watch.known)
        watch.stop()
        return bool(watch.paused_by)

    record = tmp_path / "state/paused.json"
    assert not paused_after_a_start(500)
    api.annotate(PAUSED)
    assert paused_after_a_start(None)
    assert json.loads(record.read_text()) == {"version": 1, "paused": True}
    api.annotate({})
    assert paused_after_a_start(500)
    record.write_text("")  # A power cut can leave it so.
    assert paused_after_a_start(500)
    assert not paused_after_a_start(None)
    assert not paused_after_a_start(500)


def test_a_pause_that_cannot_be_recorded_is_obeyed(api, settings, running, logs, tmp_path):
    (tmp_path / "state").write_text("not a folder")
    api.annotate(PAUSED)
    watch = running(PauseWatch(settings(), lambda kind: None, PauseRecord(tmp_path / "state")))
    wait_for(lambda: watch.known)
    assert watch.paused_by
    assert [entry["event"] for entry in logs] == ["cannot record the pause switch"]
    (tmp_path / "state").unlink()
    api.run_kubelet("v1.36.2")
    wait_for(lambda: PauseRecord(tmp_path / "state").paused)


def test_pause_is_known_after_a_failure(api, settings, running, errors, logs):
    api.fault = 403
    watch = running(PauseWatch(settings(), errors.append))
    wait_for(lambda: len(errors) >= 2)
    assert (watch.known, watch.paused_by, len(logs)) == (True, (), 1)
    assert "`nodes`" in watch.error.remedy


@pytest.mark.parametrize(
    ("version", "declared", "reads"),
    [
        ("v1.32.3-eks-473151a", None, False),
        ("v1.9.0", None, False),
        ("v1.35.1+k3s1", ["RestartAllContainersOnContainerExits"], False),
        ("v1.35.1", ["InPlacePodLevelResourcesVerticalScaling"], True),
        ("v1.36.0-rc.0", None, True),
        ("v1.100.0", None, True),
        ("v2.0.0", None, True),
        ("v0.0.0-master+$Format:%H$", None, True),
        ("", None, True),
        (None, None, True),
    ],
)
def test_which_kubelets_read_weights_back(version, declared, reads):
    status = {"nodeInfo": {"kubeletVersion": version}, "declaredFeatures": declared}
    assert reads_weights({"status": status}) == reads


def test_the_kubelet_is_trusted_only_while_its_version_is_watched(api, settings, running, errors):
    assert PauseWatch(settings(node_name=None), errors.append).kubelet_reads_weights
    watch = running(PauseWatch(settings(), errors.append))
    wait_for(lambda: watch.known)
    assert watch.kubelet_reads_weights
    old, upgraded = (partial(api.run_kubelet, version) for version in ("v1.34.3", "v1.36.2"))
    for change, reads in [(old, False), (api.down, True), (api.up, False), (upgraded, True)]:
        change()
        wait_for(lambda reads=reads: watch.kubelet_reads_weights == reads)


def test_pause_names_a_wrong_node(settings, running, errors):
    watch = running(PauseWatch(settings(node_name="other"), errors.append))
    assert "node_name" in wait_for(lambda: watch.error).remedy


def test_nothing_is_asked_without_a_node_name(api, settings, running, errors):
    watch = running(PauseWatch(settings(node_name=None), errors.append))
    running(EventPoster(settings(node_name=None), errors.append)).post("A", "", warning=True)
    assert (watch.known, watch.paused_by, api.connections) == (True, (), 0)


def test_events_are_rate_limited_per_reason(api, settings, running, errors, monkeypatch):
    poster = running(EventPoster(settings(), errors.append))
    for _ in range(50):
        poster.post("StoodDown", 'no "pods"', warning=True)
    poster.post("Recovered", "x" * 5000, warning=False)
    wait_for(lambda: len(api.events) == 2)
    down, up = api.events
    assert (down["reason"], down["type"], down["message"]) == ("StoodDown", "Warning", 'no "pods"')
    assert down["involvedObject"] == {"kind": "Node", "name": "node-1", "uid": "node-1"}
    assert (up["reason"], up["type"], len(up["message"])) == ("Recovered", "Normal", 1024)
    monkeypatch.setattr(events, "MIN_INTERVAL", 0)
    poster.post("StoodDown", "again", warning=True)
    wait_for(lambda: len(api.events) == 3)


def test_events_wait_out_a_failure_in_a_bounded_queue(api, settings, running, errors):
    api.fault = 500
    poster = EventPoster(settings(), errors.append)
    for number in range(100):
        poster.post(f"R{number}", "", warning=False)
    running(poster)
    wait_for(lambda: errors)
    api.fault = None
    wait_for(lambda: api.events and api.events[-1]["reason"] == "R99")
    assert [event["reason"] for event in api.events] == [f"R{n}" for n in range(68, 100)]
