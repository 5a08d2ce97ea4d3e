"""What lets the policy remember harm after the pod that was hurt is gone."""

import pytest

from qgars_agent.kube.parse import parse_pod
from qgars_agent.kube.table import skip_reason
from tests.support.kubelet import owner_ref, pod_json
from tests.support.real_pods import job


def replica(name, revision, label="pod-template-hash"):
    return {"owner": owner_ref("ReplicaSet", f"{name}-{revision}"), "labels": {label: revision}}


def test_pods_share_a_workload_with_their_successors_only():
    node = {"owner": owner_ref("Node", "node-1", "v1")}
    virtual = {"owner": owner_ref("Service", "tenant", "v1")}
    workloads = [
        [job("a"), job("a")],
        [job("a", namespace="other")],
        [job("a-29964540"), job("a-29964545")],
        [job("a-20260101")],
        [replica("a", "5d9c"), replica("a", "77fb")],
        [replica("a", hash_, "rollouts-pod-template-hash") for hash_ in ("5d9c", "77fb")],
        [{"owner": owner_ref("StatefulSet", "a")}] * 2,
        [{"owner": owner_ref("Job", "a", "batch.volcano.sh/v1alpha1")}],
        [{"owner": owner_ref("ReplicationController", "a", "v1")}] * 2,
        [{"owner": owner_ref("Pod", "driver", "v1")}] * 2,
        *([fields] for fields in ({}, {}, node, node, virtual, virtual)),
    ]
    keys = [
        {parse_pod(pod_json(f"p{i}-{j}", **fields)).pod.workload for j, fields in enumerate(pods)}
        for i, pods in enumerate(workloads)
    ]
    assert [len(shared) for shared in keys] == [1] * len(workloads)
    assert len(set.union(*keys)) == len(workloads)


def test_little_is_kept_of_an_owners_name():
    document = pod_json("p", owner=owner_ref("Job", "a" * 1_000_000))
    assert len(parse_pod(document).pod.workload) < 1000


@pytest.mark.parametrize(
    ("owner", "grace", "reason"),
    [("Job", 3600, None), ("Job", 30, "terminating"), ("StatefulSet", 3600, "terminating")],
)
def test_a_deleted_job_with_time_to_finish_is_still_batch_work(owner, grace, reason):
    document = pod_json("p", owner=owner, terminating=True)
    document["metadata"]["deletionGracePeriodSeconds"] = grace
    assert skip_reason(parse_pod(document).pod, None, populated=True) == reason


def ended(code, reason="Error"):
    return [{"name": "app", "state": {"terminated": {"exitCode": code, "reason": reason}}}]


@pytest.mark.parametrize(
    ("status", "metadata", "failed"),
    [
        ({}, {}, True),
        ({"containerStatuses": [], "initContainerStatuses": ended(1)}, {}, True),
        ({"phase": "Running"}, {}, False),
        ({"phase": "Succeeded", "containerStatuses": ended(0, "Completed")}, {}, False),
        ({"containerStatuses": ended(137, "ContainerStatusUnknown")}, {}, False),
        ({"reason": "Evicted"}, {}, False),
        ({"reason": "DeadlineExceeded"}, {}, False),
        ({"reason": "Preempting"}, {}, False),
        ({"conditions": [{"type": "DisruptionTarget", "status": "True"}]}, {}, False),
        ({}, {"deletionTimestamp": "2026-01-01T00:00:00Z"}, False),
    ],
)
def test_only_a_dead_container_makes_a_pod_failed(status, metadata, failed):
    document = pod_json("p", **job("a"))
    document["status"] |= {"phase": "Failed", "containerStatuses": ended(137)} | status
    document["metadata"] |= metadata
    assert parse_pod(document).pod.failed == failed
