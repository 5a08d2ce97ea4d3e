"""The kubeconfig and the requests, over real TLS and with a real plugin."""

import base64
import json
import os
from pathlib import Path

import pytest
import trustme

from qgars_agent.fleet import cluster as cluster_module
from qgars_agent.fleet.cluster import Cluster, for_each
from qgars_agent.fleet.errors import ClusterError, Denied, NotFound
from qgars_agent.fleet.kubeconfig import Kubeconfig
from qgars_agent.fleet.nodes import Node, list_nodes
from tests.support.stub_cluster import HANG

PLUGIN = """#!/bin/sh
echo run >> runs
test -s token || { echo "your session has ended" >&2; exit 3; }
printf '{"apiVersion": "client.authentication.k8s.io/v1", "kind": "ExecCredential", "status":
  {"token": "%s", "expirationTimestamp": "2001-01-01T00:00:00Z"}}' "$(cat token)"
"""


def connect(path, context=None, seconds=60):
    return Cluster(Kubeconfig(path, context), seconds)


def test_tls_is_verified_against_the_kubeconfigs_ca(api, kubeconfig):
    ca = trustme.CA()
    api.use_cert(ca.issue_cert("127.0.0.1"))
    api.add_node("a")
    trusted = {"certificate-authority-data": base64.b64encode(ca.cert_pem.bytes()).decode()}
    kubeconfig.write_text(json.dumps(api.kubeconfig(**trusted)))
    assert list(list_nodes(connect(kubeconfig))) == ["a"]

    api.use_cert(trustme.CA().issue_cert("127.0.0.1"))
    with pytest.raises(ClusterError, match=r"cannot reach stub at https.*verify failed"):
        list_nodes(connect(kubeconfig))


def test_a_plugin_runs_once_and_again_when_its_token_is_refused(api, kubeconfig, tmp_path):
    (plugin := tmp_path / "plugin").write_text(PLUGIN)
    plugin.chmod(0o755)
    config = api.kubeconfig()
    exec_plugin = {"apiVersion": "client.authentication.k8s.io/v1", "command": str(plugin)}
    config["users"][0]["user"] = {"exec": exec_plugin}
    kubeconfig.write_text(json.dumps(config))
    with pytest.raises(ClusterError, match=r"credential plugin of stub failed.*session has ended"):
        connect(kubeconfig)
    assert not api.requests

    (tmp_path / "token").write_text(api.token)
    cluster = connect(kubeconfig)
    api.add_node("a")
    for token in (api.token, "second-token"):
        (tmp_path / "token").write_text(token)
        api.token = token
        nodes = for_each(["a"] * 20, lambda name: cluster.get("nodes", name))
        assert [node["metadata"]["name"] for node in nodes] == ["a"] * 20
    assert (tmp_path / "runs").read_text().count("run") == 3

    api.token = "one that the plugin cannot give"
    with pytest.raises(Denied, match="log in again"):
        cluster.get("nodes", "a")


def test_the_first_file_names_the_context_as_for_kubectl(api, kubeconfig, tmp_path, monkeypatch):
    other = json.loads(json.dumps(api.kubeconfig()).replace("stub", "other"))
    other["contexts"][0]["context"]["namespace"] = "shop"
    (tmp_path / "other").write_text(json.dumps(other))
    (tmp_path / "empty").touch()
    files = tmp_path / "empty", kubeconfig, tmp_path / "absent", tmp_path / "other"
    monkeypatch.setenv("KUBECONFIG", os.pathsep.join(map(str, files)))
    assert (connect(None).context, connect(None).namespace) == ("stub", "default")
    assert connect(None, "other").namespace == "shop"
    with pytest.raises(ClusterError, match=r"no context named prod.*stub, other"):
        connect(None, "prod")


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: "", "no kubeconfig at"),
        (lambda text: text[:-3], "line 1: the kubeconfig is not valid YAML"),
        (lambda text: "just words", "is not a valid kubeconfig"),
        (lambda text: text.replace("current-context", "x"), "no current context"),
        (lambda text: text.replace('"server"', '"x"'), "has no server"),
        (lambda text: text.replace('"user": {', '"x": {'), "Expected key user"),
    ],
)
def test_a_bad_kubeconfig_is_named_and_not_quoted(api, fleet, kubeconfig, spoil, cause):
    kubeconfig.write_text(spoil(kubeconfig.read_text()))
    result = fleet("status")
    assert (result.exit_code, result.stdout) == (1, "")
    assert cause in result.stderr
    assert api.token not in result.stderr


def test_a_kubeconfig_may_come_through_a_pipe(api):
    reading, writing = os.pipe()
    with os.fdopen(reading), os.fdopen(writing, "w") as pipe:
        json.dump(api.kubeconfig(), pipe)
        pipe.close()
        assert connect(Path(f"/dev/fd/{reading}")).context == "stub"


@pytest.mark.parametrize("page", [b"<html>Log in</html>", b"{}"])
def test_a_server_that_is_no_api_server_is_named(api, cluster, monkeypatch, page):
    monkeypatch.setattr(api, "answer", lambda http: http.reply(200, page))
    for ask in (lambda: list_nodes(cluster), lambda: cluster.get("configmaps", "a", "b")):
        with pytest.raises(ClusterError, match=f"stub at {api.url} does not answer as Kubernetes"):
            ask()


def test_a_list_comes_in_pages(api, cluster, monkeypatch):
    monkeypatch.setattr(cluster_module, "_PAGE_ITEMS", 2)
    for name in "abcdef":
        api.add_node(name, {"pool": "web" if name != "c" else "jobs"})
    assert list(list_nodes(cluster, "pool=web")) == list("abdef")
    assert api.calls == [("list", "nodes")] * 3


def test_one_nodes_failure_is_its_own(api, kubeconfig, monkeypatch):
    monkeypatch.setattr(cluster_module, "_BUSY_PAUSE", 0)
    monkeypatch.setattr(cluster_module, "_MAX_REPLY_BYTES", 1000)
    busy = iter([429, 429, "at last"])
    pages = {"a": "fine", "b": 503, "c": lambda query: next(busy), "d": "x" * 1001, "e/?": 404}
    for name, page in pages.items():
        api.add_node(name, pages={"/page": page})
    cluster = connect(kubeconfig)
    a, b, c, d, e = for_each(list(pages), lambda name: cluster.node_page(name, "/page"))
    assert (a, b.status, c, "is over" in str(d), type(e)) == (
        b"fine", 503, b"at last", True, NotFound,
    )  # fmt: skip

    api.denied = {("get", "nodes/proxy")}
    with pytest.raises(Denied, match="`get` on `nodes/proxy` across the cluster"):
        for_each(list(pages), lambda name: cluster.node_page(name, "/page"))


@pytest.mark.parametrize("fault", [None, "drip"])
def test_a_node_has_a_deadline(api, kubeconfig, fault):
    api.add_node("a", pages=HANG)
    api.fault = fault
    with pytest.raises(ClusterError, match=r"^no answer within 0.2 s"):
        connect(kubeconfig, seconds=0.2).node_page("a", "/page")


@pytest.mark.parametrize("fault", ["half", "half_chunked", "half_json", "garbage", "reset", 302])
def test_a_broken_reply_is_an_error_and_no_short_list(api, cluster, fault):
    api.fault = fault
    with pytest.raises(ClusterError):
        list(cluster.items("pods"))
    assert not any("moved" in path for _, path, _ in api.requests)


def requiring(*terms):
    terms = [
        {"matchExpressions": [{"key": k, "operator": op, "values": v} for k, op, *v in term]}
        for term in terms
    ]
    required = {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": terms}}
    return {"affinity": {"nodeAffinity": required}, "tolerations": [{"operator": "Exists"}]}


@pytest.mark.parametrize(
    ("spec", "suits"),
    [
        (requiring([("pool", "In", "web"), ("type", "NotIn", "virtual-kubelet")]), True),
        (requiring([("pool", "In", "web"), ("type", "Exists")]), False),
        (requiring([("pool", "DoesNotExist")], [("cpus", "Gt", "4")]), True),
        (requiring([("cpus", "Lt", "4")], [("pool", "Gt", "4")], []), False),
        ({"nodeSelector": {"pool": "jobs"}, "tolerations": [{"operator": "Exists"}]}, False),
        ({}, False),
        ({"tolerations": [{"key": "gpu", "value": "yes"}]}, True),
        ({"tolerations": [{"key": "gpu", "value": "yes", "effect": "NoExecute"}]}, False),
    ],
)
def test_which_nodes_a_daemonset_should_cover(spec, suits):
    taints = (
        {"key": "gpu", "value": "yes", "effect": "NoSchedule"},
        {"key": "node.kubernetes.io/unschedulable", "effect": "NoSchedule"},
        {"key": "spot", "effect": "PreferNoSchedule"},
    )
    assert Node("a", {"pool": "web", "cpus": "8"}, taints=taints).suits(spec) == suits
