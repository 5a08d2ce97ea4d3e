"""The `qgars/*` pod annotations. A bad one gives its default and a complaint."""

import ipaddress
import re

from qgars_agent.config.rules import MAX_SLA_WEIGHT, MIN_SLA_WEIGHT
from qgars_agent.kube.pod import GaugeTarget
from qgars_agent.kube.resources import Json
from qgars_agent.policy.roles import Role

_WEIGHT, _EXCLUDE = "qgars/sla-weight", "qgars/exclude"
_METRIC, _PORT, _PATH = "qgars/queue-metric", "qgars/queue-port", "qgars/queue-path"
_ROLE, _BURST, _LIGHT_FIRST = "qgars/role", "qgars/cpu-burst", "qgars/light-first"
_KNOWN = (_WEIGHT, _EXCLUDE, _ROLE, _BURST, _LIGHT_FIRST, _METRIC, _PORT, _PATH)

_NUMBER = re.compile(r"\+?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_METRIC_NAME = re.compile(r"[a-zA-Z_:][a-zA-Z0-9_:]{0,199}")
_PORT_NUMBER = re.compile(r"[0-9]{1,5}")
# One leading slash, and nothing that could end the request line or be read as a host.
_URL_PATH = re.compile(r"/(?!/)[A-Za-z0-9._~%/?=&:,+\[\]-]{0,255}")
_TRUTHS = {
    **dict.fromkeys(("true", "t", "yes", "y", "on", "1"), True),
    **dict.fromkeys(("false", "f", "no", "n", "off", "0"), False),
}


def truth_of(text: str) -> bool | None:
    """None if it is neither yes nor no. Quotes that a shell or a template left in are ignored."""
    return _TRUTHS.get(text.strip().strip("\"'").lower())


class Annotations:
    """Reads one pod's annotations. Complaints name the annotation, never its value.

    A pod that is not `trusted` may not use those that put other services second. With `strict`
    it may only give something up.
    """

    def __init__(self, values: Json, *, trusted: bool, strict: bool = False) -> None:
        self._trusted = trusted
        self.complaints: list[str] = []
        if any(key.startswith("qgars/") and key not in _KNOWN for key in values):
            self.complaints.append(f"a qgars/ annotation is none of {', '.join(_KNOWN)}; ignored")
        self.obeyed = self._concessions(values) if strict and not trusted else values
        """Other projects' annotations too, since one of them is evidence of a role."""

    def _concessions(self, values: Json) -> Json:
        """A low SLA weight is none: it moves the weights and the memory of other pods."""
        is_batch = str(values.get(_ROLE)).strip().lower() == Role.BATCH
        allowed = (_BURST, _ROLE) if is_batch else (_BURST,)
        if ignored := [key for key in _KNOWN if key in values and key not in allowed]:
            self.complaints.append(
                f"{', '.join(ignored)}: ignored outside trusted_namespaces, by strict_tenants"
            )
        return {key: values[key] for key in allowed if key in values}

    def sla_weight(self) -> float:
        text = self._text(_WEIGHT, "1")
        if not (_NUMBER.fullmatch(text) and MIN_SLA_WEIGHT <= float(text) <= MAX_SLA_WEIGHT):
            problem = f"must be a number from {MIN_SLA_WEIGHT:g} to {MAX_SLA_WEIGHT:g}"
        elif float(text) > 1 and not self._trusted:
            problem = "may be above 1 only in trusted_namespaces"
        else:
            return float(text)
        self.complaints.append(f"{_WEIGHT} {problem}; using 1")
        return 1.0

    def excluded(self) -> bool:
        return self._flag(_EXCLUDE, default=False)

    def may_burst(self) -> bool:
        return self._flag(_BURST, default=True)

    def may_go_behind(self) -> bool:
        return self._flag(_LIGHT_FIRST, default=True)

    def role(self) -> Role | None:
        if _ROLE not in self.obeyed:
            return None
        text = self._text(_ROLE).lower()
        if text in (Role.SERVICE, Role.BATCH):
            return Role(text)
        self.complaints.append(f'{_ROLE} must be "service" or "batch"; ignored')
        return None

    def gauge(self, spec: Json, status: Json) -> GaugeTarget | None:
        if not any(key in self.obeyed for key in (_METRIC, _PORT, _PATH)):
            return None
        metric, port, path = self._text(_METRIC), self._text(_PORT), self._text(_PATH, "/metrics")
        ip = status.get("podIP")
        if not self._trusted:
            problem = f"{_METRIC} is read only in trusted_namespaces"
        elif not _METRIC_NAME.fullmatch(metric):
            problem = f"{_METRIC} must be a Prometheus metric name, with no labels"
        elif not _PORT_NUMBER.fullmatch(port) or not 1 <= int(port) <= 65535:
            problem = f"{_PORT} must be a number from 1 to 65535"
        elif not _URL_PATH.fullmatch(path):
            problem = f"{_PATH} must be a plain URL path such as /metrics"
        elif spec.get("hostNetwork"):
            problem = f"{_METRIC} is refused on a host-network pod, whose address is the node's"
        elif not ip:
            return None  # Not started yet.
        elif not _is_pod_address(ip):
            problem = f"{_METRIC} needs a pod IP that is a unicast address"
        else:
            return GaugeTarget(ip, int(port), path, metric)
        self.complaints.append(f"{problem}; using the cgroup signal")
        return None

    def _flag(self, key: str, *, default: bool) -> bool:
        fallback = str(default).lower()
        if (truth := truth_of(self._text(key, fallback))) is not None:
            return truth
        self.complaints.append(f'{key} must be "true" or "false"; using "{fallback}"')
        return default

    def _text(self, key: str, default: str = "") -> str:
        return str(self.obeyed.get(key, default)).strip()


def _is_pod_address(text: object) -> bool:
    if not isinstance(text, str) or "%" in text:
        return False
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        return False
    address = getattr(address, "ipv4_mapped", None) or address
    return not (address.is_unspecified or address.is_multicast or address.is_link_local)
