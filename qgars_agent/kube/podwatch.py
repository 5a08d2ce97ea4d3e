"""The API server as a pod source."""

from collections.abc import Iterable
from typing import Any

from qgars_agent.config.model import Settings
from qgars_agent.kube.endpoint import Endpoint
from qgars_agent.kube.errors import OnError
from qgars_agent.kube.kubeclient import KubeClient
from qgars_agent.kube.parse import Parsed, parse_pod
from qgars_agent.kube.podlist import check_pod_count
from qgars_agent.kube.reflector import Reflector


class PodWatch(Reflector):
    def __init__(
        self, endpoint: Endpoint, settings: Settings, probe_seconds: int, on_error: OnError
    ) -> None:
        selector = f"spec.nodeName={settings.node_name}"
        super().__init__(KubeClient(endpoint), "Pod", selector, probe_seconds, on_error)
        self._settings = settings
        self._pods: dict[str, Parsed] = {}

    def snapshot(self) -> list[Parsed]:
        return list(self._pods.copy().values())

    def _replace(self, items: Iterable[Any]) -> None:
        pods = {}
        for count, item in enumerate(items, start=1):
            check_pod_count(count)
            pods[_key(item)] = self._parse(item)
        self._pods = pods

    def _change(self, item: Any, *, deleted: bool) -> None:
        if deleted:
            self._pods.pop(_key(item), None)
        else:
            self._pods[_key(item)] = self._parse(item)
            check_pod_count(len(self._pods))

    def _parse(self, item: Any) -> Parsed:
        return parse_pod(item, self._settings, from_kubelet=False)


def _key(item: Any) -> str:
    try:
        return str(item["metadata"]["uid"])
    except (LookupError, TypeError):
        return ""
