"""Whom a client span calls. A database records no spans, so only its callers can name it."""

import ipaddress
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import lru_cache

from qgars_agent.traces.origin import origin_of, workload_of
from qgars_agent.traces.span import UNKNOWN, Kind, Origin, Span

# Each list has the best first. OpenTelemetry has renamed these more than once.
_NAMES = ("peer.service", "service.peer.name")
_HOSTS = ("server.address", "net.peer.name", "peer.hostname")
_ENVOY_CLUSTER = "upstream_cluster"
PEER_ATTRIBUTES = frozenset([*_NAMES, *_HOSTS, _ENVOY_CLUSTER])
_WITH_PORT = re.compile(r"\[(.*)\](?::[0-9]+)?|([^:]*):[0-9]+")
_CLUSTER_NAME = re.compile(r"(?:([^.]+)\.)?([^.]+)\.([^.]+)\.svc(?:[.:].*)?")


def peer_of(attributes: Mapping[str, str]) -> Origin:
    """A host counts as external until `resolve_hosts` finds it in the cluster."""
    if name := next(filter(None, map(attributes.get, _NAMES)), ""):
        # Zipkin's exporters put the host here.
        return _host(name) if _CLUSTER_NAME.fullmatch(name) else origin_of({"service.name": name})
    host = next(filter(None, map(attributes.get, _HOSTS)), "")
    if not host and (cluster := attributes.get(_ENVOY_CLUSTER, "")).startswith("outbound|"):
        host = cluster.rpartition("|")[2].rstrip(";")  # outbound|5432||pg.shop.svc.cluster.local
    return _host(host)


def callee(span: Span) -> Origin | None:
    """The process that a client span waits for, if the trace says."""
    if span.kind is not Kind.CLIENT:
        return None
    if server := _server(span):
        return server.origin
    # A driver may record steps of its own, such as connecting, below the call.
    ends_here = all(child.origin == span.origin and not child.children for child in span.children)
    return span.peer if span.peer.service and ends_here else None


def resolve_hosts(spans: Collection[Span]) -> None:
    """Gives each host its service's name, so that a lost server span makes no second service."""
    calls = [span for span in spans if span.peer.external]
    if not calls:
        return
    origins = {span.origin for span in spans}
    services = {origin.service for origin in origins}
    namespaces = {origin.namespace for origin in origins}
    answered: dict[tuple[str, str], dict[str, Origin]] = defaultdict(dict)
    for span in calls:
        if server := _server(span):
            servers = answered[span.peer.service, span.origin.namespace]
            servers[server.origin.service] = server.origin

    @lru_cache(maxsize=1 << 14)
    def resolve(host: str, namespace: str) -> Origin:
        if len(servers := answered[host, namespace]) == 1:
            return next(iter(servers.values()))
        found = _in_cluster(host, namespace, namespaces)
        if found is None:
            return Origin(host, external=host not in services)
        meshed = f"{found.service}.{found.namespace}"
        return found._replace(service=meshed) if meshed in services else found

    for span in calls:
        span.peer = resolve(span.peer.service, span.origin.namespace)


def _server(client: Span) -> Span | None:
    for child in reversed(client.children):
        if child.kind is Kind.SERVER or (
            child.kind is Kind.OTHER and child.origin.service != client.origin.service
        ):
            return child
    return None


@lru_cache(maxsize=1 << 14)
def _host(address: str) -> Origin:
    """Unknown for a socket's path or the loopback, which lie in the caller's own pod."""
    with_port = _WITH_PORT.fullmatch(address)
    host = ((with_port[1] or with_port[2] or "") if with_port else address).lower().rstrip(".")
    number = _as_ip(host)
    if host in ("", "localhost") or "/" in host or (number and number.is_loopback):
        return UNKNOWN
    return origin_of({"service.name": host})._replace(external=True)


def _in_cluster(host: str, own_namespace: str, namespaces: Collection[str]) -> Origin | None:
    """Reads a host as the cluster's DNS would: pg, pg.shop, pg.shop.svc or pg-0.pg.shop.svc."""
    if match := _CLUSTER_NAME.fullmatch(host):
        pod, name, namespace = match.groups("")
        workload = workload_of(pod) if pod[:1].isalpha() else ""
        return Origin(workload or name, pod if workload else "", namespace, workload)
    name, _, namespace = host.partition(".")
    if _as_ip(host) or not name or (namespace and namespace not in namespaces):
        return None
    return Origin(name, namespace=namespace or own_namespace)


def _as_ip(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None
