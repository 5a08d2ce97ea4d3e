import json
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qgars_agent.kube import list_reply, podlist
from qgars_agent.kube.parse import parse_pod
from qgars_agent.kube.pod import GaugeTarget, Qos
from qgars_agent.kube.podlist import PodCache, PodListReader
from qgars_agent.kube.quantity import nanos
from tests.support.kubelet import SECRET, pod_json, pod_list
from tests.support.real_pods import deployment

seeded = settings(derandomize=True, deadline=None, max_examples=100, database=None)
GAUGE = {"qgars/queue-metric": "depth", "qgars/queue-port": "8080"}


def pod(**options):
    return parse_pod(pod_json("p", **options)).pod


def container(cpu, **extra):
    return {"name": f"c{cpu}", "resources": {"requests": {"cpu": f"{cpu}m"}}, **extra}


def sidecar(cpu):
    return container(cpu, restartPolicy="Always")


@pytest.mark.parametrize(
    "spelling",
    ["250m", "0.25", ".25", "+0.25", "25e-2", "2.5E-1", "0.025e+1", "250000u", "250000000n",
     "0.00025k", "250.m", "00250m", 0.25, "249.01m", "0.000244140625Ki"],
)  # fmt: skip
def test_cpu_spellings(spelling):
    assert pod(cpu=spelling).cpu_millis == 250


@pytest.mark.parametrize(
    ("spelling", "size"),
    [("1Ki", 1024), ("1.5Mi", 1572864), ("2Gi", 2**31), ("1Ti", 2**40), ("1Pi", 2**50),
     ("1Ei", 2**60), ("1k", 1000), ("129M", 129_000_000), ("1G", 10**9), ("1T", 10**12),
     ("1P", 10**15), ("1E", 10**18), ("1E3", 1000), ("129e6", 129_000_000), ("1500m", 2),
     (4096, 4096), ("-0", 0), ("9Ei", 2**63 - 1), ("1e999999999", 2**63 - 1), ("1e-999999999", 1)],
)  # fmt: skip
def test_memory_spellings(spelling, size):
    assert pod(memory=spelling).memory_bytes == size


@pytest.mark.parametrize(
    "bad", ["", "1K", "1mi", "1 Gi", "1e", "1e1.5", "-1", "NaN", "1_0", "١", "1" * 200, True, None]
)
def test_illegal_quantities(bad):
    with pytest.raises(ValueError, match="quantity"):
        nanos(bad)


@pytest.mark.parametrize(
    ("spec", "millis"),
    [
        ({"containers": [container(100), container(30)]}, 130),
        ({"initContainers": [container(400), container(300)]}, 400),
        ({"initContainers": [sidecar(50), container(300)]}, 350),
        ({"initContainers": [container(300), sidecar(50)]}, 300),
        ({"initContainers": [container(120), sidecar(50), sidecar(5)]}, 155),
        ({"overhead": {"cpu": "7m"}, "initContainers": [container(200)]}, 207),
        ({"overhead": {"cpu": "7m"}, "resources": {"requests": {"cpu": "1"}}}, 1007),
        ({"resources": {"requests": {"memory": "1Gi"}}}, 100),
    ],
)
def test_request_formula(spec, millis):
    assert pod(cpu="100m", spec=spec).cpu_millis == millis


def test_our_own_weight_is_never_read_back():
    ours = {"requests": {"cpu": "25579m"}}
    status = {"resources": ours, "containerStatuses": [{"name": "main", "resources": ours}]}
    assert pod(status=status).cpu_millis == 100
    assert pod(status=status, spec={"resources": {"requests": {"cpu": "1"}}}).cpu_millis == 1000


@pytest.mark.parametrize(
    ("reason", "resizing"), [(None, True), ("Deferred", True), ("Infeasible", False)]
)
def test_a_resize_counts_only_once_admitted(reason, resizing):
    parsed = pod(cpu="100m", resize_to="2", resize=reason)
    assert (parsed.cpu_millis, parsed.resizing) == (100, resizing)


def test_other_resize_states():
    in_progress = {"conditions": [{"type": "PodResizeInProgress", "status": "True"}]}
    assert pod(status=in_progress).resizing
    assert pod(status={"resize": "InProgress"}).resizing
    assert not pod(resize_to="2", resize=None, status={"resize": "Infeasible"}).resizing
    assert not pod(resize_to="2", phase="Succeeded").resizing

    asked_again = pod_json("p", resize_to="2", resize="Infeasible")
    asked_again["metadata"]["generation"] = 3
    asked_again["status"]["conditions"][-1]["observedGeneration"] = 2
    assert parse_pod(asked_again).pod.resizing

    first_request = pod(status={"containerStatuses": [{"name": "main", "resources": {}}]})
    assert (first_request.cpu_millis, first_request.resizing) == (0, True)


@pytest.mark.parametrize(("asked", "resizing"), [("500m", False), ("2", True)])
def test_pod_level_allocation_includes_overhead(asked, resizing):
    spec = {"resources": {"requests": {"cpu": asked}}, "overhead": {"cpu": "10m"}}
    parsed = pod(spec=spec, status={"allocatedResources": {"cpu": "510m"}})
    assert (parsed.cpu_millis, parsed.resizing) == (510, resizing)


def test_computed_class():
    both = {"cpu": "1", "memory": "1Gi"}
    exact = {"requests": both, "limits": {"cpu": "1000m", "memory": "1024Mi"}}
    assert pod(qos=None, spec={"resources": exact}).qos == Qos.GUARANTEED
    spec = {"containers": [{"resources": exact}], "initContainers": [{}]}
    assert pod(qos=None, spec=spec).qos == Qos.BURSTABLE
    assert pod(qos=None, cpu="0", memory=None).qos == Qos.BEST_EFFORT


def test_lifecycle():
    assert (pod().ready, pod().finished, pod().created) == (True, False, 1767225600)
    assert not any(p.ready for p in [pod(ready=False), pod(terminating=True), pod(phase="Pending")])
    assert pod(phase="Failed").finished and pod(phase="Succeeded").finished
    assert pod(created=None).created == 0


def test_critical_pods():
    assert pod(priority=2_000_000_000).critical
    assert pod(spec={"priorityClassName": "system-node-critical"}).critical
    assert not pod(priority=1_000_000_000).critical


def test_static_pods_go_by_their_hash():
    mirror = parse_pod(pod_json("p", "mirror-uid", mirror_of="abc123"), from_kubelet=False).pod
    assert (mirror.uid, mirror.critical) == ("abc123", True)
    marks = {"kubernetes.io/config.hash": "abc123", "kubernetes.io/config.source": "file"}
    assert pod(uid="other", annotations=marks).uid == "abc123"


def test_an_ordinary_pod_cannot_claim_another_cgroup(errors):
    marks = {"kubernetes.io/config.hash": "victim"}
    assert pod(uid="own", annotations=marks).uid == "own"
    marks["kubernetes.io/config.source"] = "file"
    assert parse_pod(pod_json("p", "own", annotations=marks), from_kubelet=False).pod.uid == "own"
    pair = [parse_pod(pod_json("real", "u")), parse_pod(pod_json("copy", mirror_of="u"))]
    for order in (pair, pair[::-1]):
        assert [p.name for p in PodCache(errors.append).update(order)] == ["real"]


def test_good_annotations():
    values = {"qgars/sla-weight": " 2.5", "qgars/exclude": "True", **GAUGE}
    parsed = parse_pod(pod_json("p", annotations=values))
    assert (parsed.pod.sla_weight, parsed.pod.excluded, parsed.complaints) == (2.5, True, ())
    assert parsed.pod.gauge == GaugeTarget("127.0.0.1", 8080, "/metrics", "depth")
    assert pod(annotations=GAUGE | {"qgars/queue-path": "/m?a=b"}).gauge.path == "/m?a=b"
    assert parse_pod(pod_json("p", annotations=GAUGE, ip=None)).complaints == ()


@pytest.mark.parametrize(
    "values",
    [
        *({"qgars/sla-weight": v} for v in ["0.09", "10.1", "nan", "inf", "-1", "", "1_0", SECRET]),
        {"qgars/exclude": "maybe"},
        {"qgars/cpu-burst": "maybe"},
        {"qgars/role": "unknown"},
        {"qgars/sla_weight": "2"},
        {"qgars/queue-metric": "depth"},
        {"qgars/queue-port": "8080"},
        GAUGE | {"qgars/queue-metric": 'depth{a="b"}'},
        *(GAUGE | {"qgars/queue-port": v} for v in ["0", "65536", "http", "80@other"]),
        *(
            GAUGE | {"qgars/queue-path": v}
            for v in ["//other/x", "@other", "http://other/", "/a b", "/a\r\nHost: x", "/\\x", ""]
        ),
    ],
)
def test_a_bad_annotation_gives_the_default_and_one_warning(values, logs, errors):
    roster = PodCache(errors.append)
    for cpu in ("200m", "100m"):
        pods = roster.update([parse_pod(pod_json("p", cpu=cpu, annotations=values))])
    assert pods == (pod(),)
    assert errors == ["bad_annotation"]
    assert [entry["pod"] for entry in logs] == ["default/p"]
    assert SECRET not in str(logs)


@pytest.mark.parametrize(
    "options",
    [{"spec": {"hostNetwork": True}}, *({"ip": ip} for ip in ["name", "0.0.0.0", "fe80::1", 5])],
)
def test_a_gauge_is_only_ever_on_the_pods_own_address(options):
    parsed = parse_pod(pod_json("p", annotations=GAUGE, **options))
    assert parsed.pod.gauge is None
    assert len(parsed.complaints) == 1


CLAIMED_CPUS = {"mapping": [{"name": "cpu", "quantity": "4"}, {"name": "x", "quantity": "9"}]}
DEVICE = {
    "containers": ["a", "b"],
    "overhead": [
        {"name": "cpu", "perPod": "500m", "perContainer": "10m"},
        {"name": "memory", "perPod": "1Mi"},
    ],
}


@pytest.mark.parametrize(
    ("claims", "spec", "millis", "mebibytes"),
    [
        ([CLAIMED_CPUS], {}, 4100, 64),
        ([CLAIMED_CPUS, DEVICE], {"overhead": {"cpu": "1m"}}, 4621, 65),
        ([CLAIMED_CPUS, DEVICE], {"resources": {"requests": {"cpu": "6"}}}, 6000, 65),
        # As 1.36 writes it, whose kubelet leaves it out of the pod's weight.
        ([{"resources": {"cpu": "4"}}], {}, 100, 64),
    ],
)
def test_a_dra_claim_counts_as_the_kubelet_counts_it(claims, spec, millis, mebibytes):
    claiming = pod(spec=spec, status={"nodeAllocatableResourceClaimStatuses": claims})
    assert (claiming.cpu_millis, claiming.memory_bytes) == (millis, mebibytes << 20)
    assert not claiming.resizing


def test_malformed_pods_do_not_spoil_the_rest(logs, errors):
    bad = [None, 7, {"metadata": {}}, pod_json("q", cpu=SECRET), pod_json("r", uid="../x")]
    roster, reader = PodCache(errors.append), PodListReader()
    for _ in range(2):
        pods = roster.update(reader.read(pod_list([pod_json("p"), *bad])))
    assert pods == (pod(),)
    assert [entry["pod"] for entry in logs] == ["(unnamed)", "default/q", "default/r"]
    assert set(errors) == {"bad_pod"}
    assert SECRET not in str(logs)


def places(node):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(child, dict | list):
            yield from places(child)


@settings(seeded, max_examples=300)
@given(
    st.integers(0, 999), st.sampled_from([None, True, -1, 1e999, "", "x", "\ud800", [], [1], {}])
)
def test_any_field_may_hold_anything(index, junk):
    document = pod_json(
        "p",
        annotations=GAUGE,
        resize_to="1",
        resize="Infeasible",
        **deployment("p", exec_probe=True),
    )
    spots = list(places(document))
    holder, key = spots[index % len(spots)]
    holder[key] = junk
    parsed = parse_pod(document)
    assert parsed.complaints if parsed.pod is None else parsed.pod.cpu_millis in (0, 100, 1000)


@seeded
@given(
    st.lists(st.sampled_from(['},{"metadata":', "]}", {"metadata": {}}, "é"]), max_size=3),
    st.sampled_from([{"separators": (",", ":")}, {}, {"indent": 1}, {"sort_keys": True}]),
    st.integers(0, 3),
    st.sampled_from([1, 7, 100, 10_000]),
)
def test_cutting_a_reply_never_changes_its_meaning(decoys, layout, count, block):
    items = [pod_json(f"é{i}", spec={"decoys": [*decoys, True, -1.5e-9]}) for i in range(count)]
    document = {"kind": "PodList", "metadata": {}, "items": items}
    body, reader = json.dumps(document, ensure_ascii=block == 7, **layout).encode(), PodListReader()
    with mock.patch.object(list_reply, "_LOOKAHEAD", block):
        for _ in range(2):  # The second time, its pods are known.
            blocks = (body[at : at + block] for at in range(0, len(body), block))
            assert reader.read(blocks) == [parse_pod(item) for item in items]


def test_only_new_bytes_are_parsed(monkeypatch):
    items, reader, seen = [pod_json(f"p{i}") for i in range(5)], PodListReader(), []
    reader.read(pod_list(items))
    monkeypatch.setattr(podlist, "parse_pod", lambda item, _: seen.append(item) or parse_pod(item))
    items[2] = pod_json("p2", cpu="1")
    assert len(reader.read(pod_list(items[::-1]))) == 5
    assert seen == [items[2]]
