import pytest

from qgars_agent.config.model import Settings
from qgars_agent.kube.parse import parse_pod
from tests.support.kubelet import SECRET, owner_ref, pod_json
from tests.support.real_pods import BATCH, SERVICES, UNKNOWN, deployment, job


def pod(fields, name="p", **settings):
    return parse_pod(pod_json(name, **fields), Settings(**settings)).pod


@pytest.mark.parametrize(
    ("role", "pods"), [("batch", BATCH), ("service", SERVICES), ("unknown", UNKNOWN)]
)
def test_pods_of_real_controllers(role, pods):
    found = {name: pod(fields, name).role for name, fields in pods.items()}
    assert found == dict.fromkeys(pods, role)


def probed(fields, probe, kind):
    container = {"name": "helper", "restartPolicy": "Always", probe: {kind: {"port": 8080}}}
    return fields | {"spec": fields["spec"] | {"initContainers": [container]}}


@pytest.mark.parametrize("probe", ["livenessProbe", "startupProbe", "readinessProbe"])
@pytest.mark.parametrize("kind", ["httpGet", "tcpSocket", "grpc", "exec"])
def test_any_network_probe_shows_a_service(probe, kind):
    says_nothing = kind == "exec" and probe != "readinessProbe"
    role = pod(probed(deployment("a"), probe, kind)).role
    assert role == ("unknown" if says_nothing else "service")


@pytest.mark.parametrize(("weight", "role"), [(0.5, "unknown"), (1, "unknown"), (1.1, "service")])
def test_a_weight_above_one_shows_a_service(weight, role):
    annotated = deployment("a", annotations={"qgars/sla-weight": str(weight)})
    rules = [{"name": "r", "match": {"workload": "a"}, "weight": weight}]
    assert pod(annotated).role == pod(deployment("a"), rules=rules).role == role
    assert pod(annotated, trusted_namespaces=[]).role == "unknown"


def test_neither_a_weight_nor_a_liveness_probe_makes_a_service_of_batch():
    pods = BATCH | {"labelled": deployment("a", {"tier": "bulk"})}
    for name, fields in pods.items():
        weighted = fields | {"annotations": {"qgars/sla-weight": "10"}}
        found = pod(probed(weighted, "livenessProbe", "httpGet"), batch_labels=["tier=bulk"])
        assert found.role == "batch", name


def test_the_annotation_overrides_the_spec():
    for fields, role in [(job("a"), "service"), (SERVICES["search"], "batch")]:
        found = pod(fields | {"annotations": {"qgars/role": role.title()}})
        assert (found.role, found.role_evidence) == (role, "annotation qgars/role")


def test_an_owner_that_is_not_the_controller_says_nothing():
    assert pod({"owner": owner_ref("Job", "a", controller=False)}).role == "unknown"


@pytest.mark.parametrize(
    ("kind", "role"),
    [("Render", "batch"), ("Render.farm.example", "batch"), ("Render.other.example", "service")],
)
def test_the_operators_owner_kinds(kind, role):
    fields = {"owner": owner_ref("Render", "a", "farm.example/v1"), "ports": True}
    assert pod(fields, batch_owner_kinds=[kind]).role == role


@pytest.mark.parametrize(
    ("fields", "selector", "role"),
    [
        ({"labels": {"tier": "bulk"}, "ports": True}, "tier=bulk", "batch"),
        (deployment("a", {"tier": "bulk"}), "tier", "batch"),
        (deployment("a", {"tier": "web"}), "tier=bulk", "unknown"),
        (deployment("a", {"tier": "bulk"}, ports=True), "tier=bulk", "service"),
    ],
)
def test_the_operators_labels(fields, selector, role):
    assert pod(fields, batch_labels=[selector]).role == role


def test_evidence_is_short_and_never_quotes_the_pod():
    key = f"{'a' * 200}.example/job"
    found = pod({"labels": {key: SECRET}}, batch_labels=[key])
    assert (found.role, len(found.role_evidence)) == ("batch", 64)
    assert pod(job(SECRET)).role_evidence == "owned by a Job"
    assert pod({"labels": {"jenkins/label": SECRET}}).role_evidence == "labelled as a Jenkins agent"


def test_restarts_and_probes_of_every_container_count():
    proxy = {"name": "proxy", "restartPolicy": "Always", "startupProbe": {"exec": {}}}
    found = pod(
        {
            "restarts": 2,
            "spec": {"initContainers": [proxy]},
            "status": {"initContainerStatuses": [{"name": "proxy", "restartCount": 3}]},
        }
    )
    assert (found.restarts, found.exec_probe) == (5, True)
    assert not pod(BATCH["job-in-linkerd"]).exec_probe


def test_overhead_gives_a_best_effort_pod_no_request():
    assert pod({"qos": "BestEffort", "spec": {"overhead": {"cpu": "250m"}}}).cpu_millis == 0
