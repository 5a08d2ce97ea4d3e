"""The kubelet's `/pods` as a pod source."""

from contextlib import closing

from qgars_agent.config.model import Settings
from qgars_agent.kube.connection import Connection
from qgars_agent.kube.endpoint import Endpoint
from qgars_agent.kube.errors import SourceError
from qgars_agent.kube.list_reply import MAX_REPLY_BYTES
from qgars_agent.kube.parse import Parsed
from qgars_agent.kube.podlist import PodListReader

_REMEDIES = {
    "unreachable": "Check kubelet_url, and that no network policy blocks the kubelet's port.",
    "timeout": "Check the kubelet's health, and that no network policy drops traffic to its port.",
    "tls": "Set kubelet_ca_file to the CA of the kubelet's certificate and node_name to a name "
    "in it, or set api_url and node_name to use the API server.",
    "unauthorized": "Set token_file to a service account token, and use an https kubelet_url.",
    "forbidden": "Grant the service account `get` on `nodes/pods` (Kubernetes 1.33 or later), "
    "or set api_url and node_name to use the API server.",
}
_OTHERWISE = "Check that kubelet_url points at the kubelet, and read the kubelet's log."


class KubeletSource:
    def __init__(self, endpoint: Endpoint, settings: Settings, timeout: float) -> None:
        self.connection = Connection(endpoint)
        self._timeout = timeout
        self.reader = PodListReader(settings)

    def fetch(self) -> list[Parsed]:
        blocks = self.connection.stream("/pods", timeout=self._timeout, limit=MAX_REPLY_BYTES)
        try:
            with closing(blocks):
                return self.reader.read(blocks)
        except SourceError as error:
            error.remedy = error.remedy or _REMEDIES.get(error.kind, _OTHERWISE)
            raise
