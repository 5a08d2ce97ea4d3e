"""Which service and which Kubernetes workload a span came from."""

import re
from collections.abc import Mapping
from functools import lru_cache

from qgars_agent.traces.span import Origin, TraceError

_OWNERS = [
    f"k8s.{kind}.name" for kind in ("deployment", "statefulset", "daemonset", "cronjob", "job")
]
ATTRIBUTES = frozenset(["service.name", "k8s.pod.name", "k8s.namespace.name", *_OWNERS])
MESH_ATTRIBUTES = frozenset(["istio.namespace", "node_id"])
# Istio's proxy goes by KIND~ADDRESS~POD.NAMESPACE~DOMAIN.
_PROXY = re.compile(r"(?:sidecar|router|waypoint)~[^~]*~([^~]+)\.([^~.]+)~[^~]*")
# Kubernetes draws the generated parts of a name from these characters.
_RANDOM = "[bcdfghjklmnpqrstvwxz2456789]"
_GENERATED = re.compile(f"(-{_RANDOM}{{6,10}})?-{_RANDOM}{{5}}$")
_ORDINAL = re.compile("-[0-9]+$")
_LONGEST_NAME = 1024


def origin_of(attributes: Mapping[str, str]) -> Origin:
    """From OpenTelemetry's resource attributes."""
    return _origin(
        attributes.get("service.name", ""),
        attributes.get("k8s.pod.name", ""),
        attributes.get("k8s.namespace.name", ""),
        next(filter(None, map(attributes.get, _OWNERS)), ""),
    )


def in_mesh(process: Origin, attributes: Mapping[str, str]) -> Origin:
    """Istio's proxies name their pod in each span's attributes, and not in the resource's."""
    proxy = _PROXY.fullmatch(attributes.get("node_id", ""))
    pod, namespace = proxy.groups() if proxy else ("", attributes.get("istio.namespace", ""))
    if not namespace:
        return process
    # The proxy's own word counts, since a collector may have added another pod's names.
    workload = process.workload if pod in ("", process.pod) else ""
    return _origin(process.service, pod or process.pod, namespace, workload)


@lru_cache(maxsize=1 << 14)  # So that the spans of one pod share one object.
def _origin(service: str, pod: str, namespace: str, workload: str) -> Origin:
    if max(map(len, (service, pod, namespace, workload))) > _LONGEST_NAME:
        raise TraceError(f"a service's or a pod's name is longer than {_LONGEST_NAME} characters")
    workload = workload or workload_of(pod)
    # An SDK that was given no name reports unknown_service or unknown_service:java.
    if not service or (service.startswith("unknown_service") and (workload or pod)):
        service = workload or pod
    if not service:
        raise TraceError("the service is empty: there is neither k8s.pod.name nor service.name")
    return Origin(service, pod, namespace, workload)


def workload_of(pod: str) -> str:
    """cart-6f6cfc45b-d9pnv, cart-d9pnv and cart-0 all belong to cart."""
    suffix = _GENERATED.search(pod) or _ORDINAL.search(pod)
    return pod[: suffix.start()] if suffix else ""
