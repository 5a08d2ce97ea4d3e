"""Samples of the past, from a Prometheus that scrapes the kubelets' cAdvisor."""

import base64
import json
import math
from collections.abc import Iterator, Mapping
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.parse import unquote, urlencode, urlsplit
from urllib.request import Request, urlopen

import numpy as np

from qgars_agent.fleet.assess.usage import METRICS, USE, Series, Usage, usage_of
from qgars_agent.fleet.errors import ClusterError

# A longer mean would hide bursts. This one holds two scrapes even at intervals of two minutes.
_SAMPLE_SECONDS = 300
_MOST_SAMPLES = 144
_TIMEOUT_SECONDS = 60
_MOST_BYTES = 256 << 20
_MOST_QUOTED = 200
# Where the usual scrape configurations put the node's name.
_NODE_LABELS = ("node", "kubernetes_node", "nodename", "kubernetes_io_hostname", "instance")


class Prometheus:
    def __init__(self, url: str, headers: Mapping[str, str], seconds: float, now: float) -> None:
        """It looks at the `seconds` before `now`. Raises ValueError for a URL that is none."""
        parts = urlsplit(url if "://" in url else f"http://{url}")
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError
        host = parts.netloc.rpartition("@")[2]
        self.url = f"{parts.scheme}://{host}{parts.path.rstrip('/')}"
        """Without any password."""
        self._headers = dict(headers)
        if parts.username is not None:
            secret = unquote(f"{parts.username}:{parts.password or ''}").encode()
            self._headers["Authorization"] = f"Basic {base64.b64encode(secret).decode()}"
        self._step = max(_SAMPLE_SECONDS, math.ceil(seconds / _MOST_SAMPLES))
        self._samples = math.ceil(seconds / self._step)
        self._end = int(now)
        self._start = self._end - (self._samples - 1) * self._step
        self._selectors: dict[str, str] = {}

    def find_nodes(self) -> None:
        """Learns how each node's series are labelled."""
        query = f"count by ({', '.join(_NODE_LABELS)}) ({USE})"
        rows = self._ask("query", query=query, time=self._end)
        if not rows:
            raise ClusterError(f"{self.url} has no {USE}: it must scrape /metrics/cadvisor")
        for label in reversed(_NODE_LABELS):
            for row in rows:
                if value := row["metric"].get(label):
                    host = value.rpartition(":")[0].strip("[]") or value
                    self._selectors[host] = f"{label}={json.dumps(value, ensure_ascii=False)}"

    def usage(self, names: tuple[str, ...]) -> Usage:
        """Of the node that has these names and addresses."""
        selector = next(filter(None, map(self._selectors.get, names)), None)
        if selector is None:
            raise ClusterError(
                f"Prometheus has no {USE} with its name in {', '.join(_NODE_LABELS)}"
            )
        series = (each for metric in METRICS for each in self._series(metric, selector))
        return usage_of(series, self._samples)

    def jobs(self, node: str) -> dict[str, str]:
        """The Job of each pod that ran there, by namespace/name. This needs kube-state-metrics."""
        selector = f'created_by_kind="Job", node={json.dumps(node, ensure_ascii=False)}'
        pods = f"last_over_time(kube_pod_info{{{selector}}}[{self._samples * self._step}s])"
        query = f"count by (namespace, pod, created_by_name) ({pods})"
        rows = (row["metric"] for row in self._ask("query", query=query, time=self._end))
        return {
            f"{row.get('namespace')}/{row.get('pod')}": row.get("created_by_name", "")
            for row in rows
        }

    def _series(self, metric: str, selector: str) -> Iterator[Series]:
        names = ("namespace", "pod", "container")
        query = f"max by ({', '.join(names)}) (rate({metric}{{{selector}}}[{_SAMPLE_SECONDS}s]))"
        span = {"start": self._start, "end": self._end, "step": self._step}
        for row in self._ask("query_range", query=query, **span):
            rates = np.zeros(self._samples)
            try:
                for at, rate in row["values"]:
                    # Caching front ends move the steps to round times.
                    sample = round((at - self._start) / self._step)
                    rates[min(max(sample, 0), self._samples - 1)] = float(rate)
            except (LookupError, TypeError, ValueError):
                raise self._not_prometheus() from None
            namespace, pod, container = (row["metric"].get(name, "") for name in names)
            yield Series(metric, namespace, pod, container, rates)

    def _ask(self, route: str, **parameters: object) -> list[Any]:
        request = Request(f"{self.url}/api/v1/{route}?{urlencode(parameters)}")
        for name, value in self._headers.items():
            request.add_unredirected_header(name, value)
        try:
            with urlopen(request, timeout=_TIMEOUT_SECONDS) as reply:
                body = reply.read(_MOST_BYTES)
        except HTTPError as error:
            with error:
                raise ClusterError(f"{self.url} answers {_refusal(error)}") from None
        except (HTTPException, OSError, ValueError) as error:
            cause = getattr(error, "reason", error)
            raise ClusterError(f"cannot reach {self.url}: {cause}") from None
        try:
            rows = json.loads(body)["data"]["result"]
            if all(isinstance(text, str) for row in rows for text in row["metric"].values()):
                return list(rows)
        except (AttributeError, LookupError, RecursionError, TypeError, ValueError):
            pass
        raise self._not_prometheus()

    def _not_prometheus(self) -> ClusterError:
        return ClusterError(f"{self.url} does not answer as Prometheus's query API does")


def _refusal(error: HTTPError) -> str:
    if error.code in (401, 403):
        return f"{error.code}: give credentials in the URL, or with --prometheus-header"
    if error.code == 404:
        return "404: give the address that comes before /api/v1"
    try:
        return f"{error.code}: {str(json.load(error)['error'])[:_MOST_QUOTED]}"
    except (HTTPException, LookupError, OSError, TypeError, ValueError):
        return str(error.code)
