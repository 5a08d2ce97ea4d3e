"""Requests to the API server, and through it to kubelets and pods. Threads may share a `Cluster`.

Objects stay plain JSON: the library's typed models are slow, and take several times the memory.
"""

import json
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from http import HTTPStatus
from multiprocessing.pool import ThreadPool
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar
from urllib.parse import quote, urlencode

import urllib3

from qgars_agent.fleet.errors import ClusterError, Denied, NotFound

if TYPE_CHECKING:
    from qgars_agent.fleet.kubeconfig import Kubeconfig

Json = dict[str, Any]
Progress = Callable[[int, int], None]
"""Told how many are done, and of how many."""

# Requests in flight. With 5 s for each, 64 silent nodes hold a command up no longer than one does.
_AT_ONCE = 64
# The API server's own answers may take this long, even if a node is given less.
_API_SECONDS = 30.0
# Decoded, a page of this many pods takes about 20 MiB.
_PAGE_ITEMS = 250
_MAX_REPLY_BYTES = 64 * 2**20
_ATTEMPTS = 4
_BUSY_PAUSE = 1.0
_MOST_QUOTED = 300
_GROUPS = {
    **dict.fromkeys(("daemonsets", "deployments", "replicasets", "statefulsets"), "apps"),
    **dict.fromkeys(("cronjobs", "jobs"), "batch"),
    "networkpolicies": "networking.k8s.io",
}
_METHODS = {"get": "GET", "list": "GET", "create": "POST", "patch": "PATCH", "delete": "DELETE"}

_T = TypeVar("_T")
_R = TypeVar("_R")


class _Request(NamedTuple):
    """In RBAC's own terms, so that a refusal can name the permission."""

    verb: str
    resource: str
    namespace: str | None = None
    name: str | None = None
    page: str | None = None
    """The path behind the object's proxy."""

    @property
    def path(self) -> str:
        group = _GROUPS.get(self.resource)
        scope = ("namespaces", self.namespace) if self.namespace else ()
        parts = (*scope, self.resource, *filter(None, [self.name]))
        path = "/".join(quote(part, safe=":") for part in parts)
        proxy = f"/proxy{self.page}" if self.page else ""
        return f"/apis/{group}/v1/{path}{proxy}" if group else f"/api/v1/{path}{proxy}"

    @property
    def permission(self) -> str:
        scope = f"in the namespace {self.namespace}" if self.namespace else "across the cluster"
        return f"`{self.verb}` on `{self.resource}{'/proxy' if self.page else ''}` {scope}"


class Cluster:
    """Every method raises `ClusterError`. `node_seconds` is how long a node or pod may take."""

    def __init__(self, kubeconfig: "Kubeconfig", node_seconds: float) -> None:
        self.context = kubeconfig.context
        self.namespace = kubeconfig.namespace
        """The context's, which stands where the user gives no -n."""
        self.node_seconds = node_seconds
        self._kubeconfig = kubeconfig
        self._pool = kubeconfig.connections(_AT_ONCE)

    def close(self) -> None:
        self._pool.clear()

    def get(self, resource: str, name: str, namespace: str | None = None) -> Json:
        return self._read(_Request("get", resource, namespace, name), "metadata")

    def items(
        self,
        resource: str,
        namespace: str | None = None,
        *,
        labels: str | None = None,
        fields: str | None = None,
    ) -> Iterator[Json]:
        """A list, such as that of "pods", a page at a time. Keep only what you need of each."""
        query = {"labelSelector": labels, "fieldSelector": fields, "limit": _PAGE_ITEMS}
        while True:
            page = self._read(_Request("list", resource, namespace), "items", query)
            yield from page.pop("items") or ()
            if not (following := page.get("metadata", {}).get("continue")):
                return
            query["continue"] = following

    def create(self, resource: str, item: Json) -> None:
        self._send(_Request("create", resource, item["metadata"].get("namespace")), body=item)

    def patch(
        self, resource: str, name: str, change: Json | list[Json], namespace: str | None = None
    ) -> None:
        """`change` is a merge patch or, if it is a list, a JSON patch."""
        self._send(_Request("patch", resource, namespace, name), body=change)

    def delete(self, resource: str, name: str, namespace: str | None = None) -> None:
        self._send(_Request("delete", resource, namespace, name))

    def node_page(self, node: str, page: str, query: Json | None = None) -> bytes:
        """A page of the node's kubelet, such as "/metrics/cadvisor"."""
        return self._send(_Request("get", "nodes", None, node, page), query)

    def pod_page(
        self, namespace: str, pod: str, port: int, page: str, query: Json | None = None
    ) -> bytes:
        return self._send(_Request("get", "pods", namespace, f"{pod}:{port}", page), query)

    def _read(self, request: _Request, key: str, query: Json | None = None) -> Json:
        """The reply, which has `key` unless something else answered, such as a login page."""
        reply = self._send(request, query)
        with suppress(ClusterError):
            if key in (document := decode(reply)):
                return document
        server = self._kubeconfig.server
        raise ClusterError(f"{self.context} at {server} does not answer as Kubernetes' API does")

    def _send(self, request: _Request, query: Json | None = None, body: object = None) -> bytes:
        seconds = self.node_seconds if request.page else max(self.node_seconds, _API_SECONDS)
        given = {key: value for key, value in (query or {}).items() if value is not None}
        url = self._kubeconfig.server + request.path + (f"?{urlencode(given)}" if given else "")
        for attempts_left in reversed(range(_ATTEMPTS)):
            authorization = self._kubeconfig.authorization
            try:
                status, reply = self._exchange(request.verb, url, authorization, body, seconds)
            except (urllib3.exceptions.HTTPError, OSError) as error:
                # The server may close an idle connection just as we take it up again.
                if attempts_left and isinstance(error, urllib3.exceptions.ProtocolError):
                    continue
                raise self._unreachable(request, error, seconds) from None
            if status == HTTPStatus.TOO_MANY_REQUESTS and attempts_left:
                time.sleep(_BUSY_PAUSE)
            elif status != HTTPStatus.UNAUTHORIZED or not self._kubeconfig.renew(authorization):
                break
        if status >= HTTPStatus.MULTIPLE_CHOICES:
            raise self._refusal(request, status, reply)
        return reply

    def _exchange(
        self, verb: str, url: str, authorization: str | None, body: object, seconds: float
    ) -> tuple[int, bytes]:
        headers = {"Accept-Encoding": "gzip", "User-Agent": "kubectl-qgars"}
        if authorization:
            headers["Authorization"] = authorization
        if body is not None:
            patch = "json-patch+" if isinstance(body, list) else "merge-patch+"
            headers["Content-Type"] = f"application/{patch if verb == 'patch' else ''}json"
        deadline = time.monotonic() + seconds
        reply = self._pool.request(
            _METHODS[verb],
            url,
            body=None if body is None else json.dumps(body),
            headers=headers,
            timeout=urllib3.Timeout(total=seconds),
            retries=False,
            redirect=False,
            preload_content=False,
        )
        received = bytearray()
        try:
            # urllib3's time-out starts again with each byte, so a trickle would never end.
            while block := reply.read1(2**16, decode_content=True):
                received += block
                if time.monotonic() > deadline:
                    raise TimeoutError
                if len(received) > _MAX_REPLY_BYTES:
                    raise ClusterError(f"the reply is over {_MAX_REPLY_BYTES >> 20} MiB")
        except BaseException:
            reply.close()
            raise
        finally:
            reply.release_conn()
        return reply.status, bytes(received)

    def _unreachable(self, request: _Request, error: BaseException, seconds: float) -> ClusterError:
        while not isinstance(error, OSError) and (inner := error.__cause__ or error.__context__):
            error = inner
        if isinstance(error, TimeoutError):
            cause = f"no answer within {seconds:g} s"
            if request.page:
                return ClusterError(cause)
        else:
            cause = getattr(error, "strerror", None) or str(error)
        return ClusterError(f"cannot reach {self.context} at {self._kubeconfig.server}: {cause}")

    def _refusal(self, request: _Request, status: int, reply: bytes) -> ClusterError:
        # The API server refuses in JSON. Other words from behind its proxy are a kubelet's or a
        # mesh's, which neither the user's rights nor a new login would change.
        said, from_api = reply.decode(errors="replace"), not request.page
        with suppress(ClusterError, KeyError):
            said, from_api = str(decode(reply)["message"]), True
        said = said.strip()[:_MOST_QUOTED]
        if from_api and status == HTTPStatus.UNAUTHORIZED:
            return Denied(f"{self.context} does not accept your credentials: log in again", status)
        if from_api and status == HTTPStatus.FORBIDDEN:
            # A quota or an admission webhook also answers with 403, and only its words tell.
            return Denied(f"you need {request.permission}. The server says: {said}", status)
        kind = NotFound if status == HTTPStatus.NOT_FOUND else ClusterError
        attempt = "" if request.page else f"cannot {request.verb} {request.resource}: "
        return kind(f"{attempt}{said or 'no reason was given'} (HTTP {status})", status)


def decode(reply: bytes) -> Json:
    with suppress(ValueError, RecursionError):
        if isinstance(document := json.loads(reply), dict):
            return document
    raise ClusterError("the reply is not a JSON object")


def for_each(
    targets: Sequence[_T],
    ask: Callable[[_T], _R],
    progress: Progress | None = None,
    at_once: int = _AT_ONCE,
) -> list[_R | ClusterError]:
    """Calls `ask` for many targets at once. Returns each one's result or failure, in their order.

    `Denied` is raised, since it would be the same for all. Have `ask` cut a large reply down to
    what you need, because every result is kept.
    """

    def attempt(index: int) -> tuple[int, _R | ClusterError]:
        try:
            return index, ask(targets[index])
        except Denied:
            raise
        except ClusterError as error:
            # A copy, since the traceback's frames hold the reply.
            return index, type(error)(str(error), error.status)

    results: dict[int, _R | ClusterError] = {}
    # Unlike an executor's, this pool's threads do not keep the process alive after Ctrl-C.
    with ThreadPool(max(1, min(at_once, len(targets)))) as pool:
        if progress:
            progress(0, len(targets))
        for index, result in pool.imap_unordered(attempt, range(len(targets))):
            results[index] = result
            if progress:
                progress(len(results), len(targets))
    return [results[index] for index in range(len(targets))]
