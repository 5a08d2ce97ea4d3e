"""The fake API server as a laptop meets it: many nodes, a release, paged lists and the proxies."""

import json
import re
from urllib.parse import parse_qsl, unquote, urlsplit

from tests.support.apiserver import FakeApiServer

HANG = object()
"""In place of a page, or of all pages: the request is never answered."""

AGENT_LABELS = {"app.kubernetes.io/name": "qgars", "app.kubernetes.io/instance": "qgars"}

_PATH = re.compile(
    r"/(?:api|apis/[^/]+)/v1(?:/namespaces/(?P<namespace>[^/]+))?/(?P<resource>[^/]+)"
    r"(?:/(?P<name>[^/]+)(?:/proxy(?P<page>/.*))?)?"
)
_VERBS = {"POST": "create", "PATCH": "patch", "DELETE": "delete"}


def agent_status(node, **changes):
    """The `/status` of a calm agent."""
    settings = {"mode": "enforce", "node_name": node, "light_first": False}
    settings |= {"trusted_namespaces": ["shop"], "strict_tenants": True}
    return {
        "version": "0.3.0",
        "node": node,
        "mode": "enforce",
        "state": "calm",
        "problem": None,
        "unrestored": 0,
        "limitation_details": [],
        "cpu_burst": False,
        "light_first": False,
        "paused_by": [],
        "pause_problem": None,
        "differs_from_kubelet": None,
        "pool": None,
        "settings": settings,
        "settings_problem": None,
        "trial": None,
        "pods": [],
    } | changes


def old_agent_status(node, **changes):
    """The same from an agent of 0.2.0."""
    newer = ("pause", "differs", "pool", "settings")
    status = {key: v for key, v in agent_status(node).items() if not key.startswith(newer)}
    return status | {"version": "0.2.0"} | changes


class StubCluster(FakeApiServer):
    """Pages are a dict by path. Each is JSON, text, an HTTP status, `HANG`, or a function of the
    query that returns one of those. `denied` takes pairs such as ("get", "pods/proxy").
    """

    def __init__(self, **options):
        super().__init__(**options)
        self._objects["nodes"].clear()
        self.pages = {}
        """By ("nodes", name) or ("pods", name)."""
        self.only_namespace = None
        """If set, the user may list namespaced things only there."""

    def kubeconfig(self, **cluster):
        context = {"cluster": "stub", "user": "stub"}
        return {
            "current-context": "stub",
            "contexts": [{"name": "stub", "context": context}],
            "clusters": [{"name": "stub", "cluster": {"server": self.url, **cluster}}],
            "users": [{"name": "stub", "user": {"token": self.token or "any"}}],
        }

    def put(self, resource, item):
        """Any object, such as one of "pods" from `pod_json`, or of "deployments"."""
        self._record(resource, item)

    def find(self, resource, name, namespace=None):
        return self._objects[resource].get((namespace, name))

    def add_node(self, name, labels=None, *, ready=True, annotations=None, pages=None, **parts):
        """`pages` are the kubelet's. `parts` are merged over the `spec` and the `status`."""
        labels = {"kubernetes.io/os": "linux", **(labels or {})}
        status = {"conditions": [{"type": "Ready", "status": "True" if ready else "Unknown"}]}
        node = {
            "metadata": {"name": name, "labels": labels, "annotations": annotations or {}},
            "spec": parts.get("spec", {}),
            "status": status | parts.get("status", {}),
        }
        self.put("nodes", node)
        self.pages["nodes", name] = pages or {}

    def install(self, namespace="qgars", *, old=False, **pod_spec):
        """The DaemonSet. An `old` one is of 0.2.0."""
        template = {"spec": _agent_spec(namespace, old) | pod_spec}
        daemonset = {
            "metadata": {"name": "qgars", "namespace": namespace, "labels": AGENT_LABELS},
            "spec": {"selector": {"matchLabels": AGENT_LABELS}, "template": template},
        }
        self.put("daemonsets", daemonset)

    def add_agent(self, node, pages=None, *, namespace="qgars", old=False, waiting=None):
        """Adds the node and the release too, if need be. `waiting` is why it does not run."""
        if not self.find("daemonsets", "qgars", namespace):
            self.install(namespace, old=old)
        if not self.find("nodes", node):
            self.add_node(node)
        state = {"waiting": {"reason": waiting}} if waiting else {"running": {}}
        name = f"qgars-{node}"
        pod = {
            "metadata": {"name": name, "namespace": namespace, "labels": AGENT_LABELS, "uid": name},
            "spec": _agent_spec(namespace, old) | {"nodeName": node},
            "status": {
                "phase": "Running",
                "containerStatuses": [{"name": "agent", "state": state}],
            },
        }
        self.put("pods", pod)
        self.pages["pods", name] = {"/status": agent_status(node)} if pages is None else pages

    def answer(self, http):
        url = urlsplit(http.path)
        query, found = dict(parse_qsl(url.query)), _PATH.fullmatch(url.path)
        if not found or "resourceVersion" in query or found["resource"] == "events":
            return super().answer(http)  # An agent asks.
        namespace, resource, name, page = (part and unquote(part) for part in found.groups())
        verb = _VERBS.get(http.command, "get" if name else "list")
        call = verb, f"{resource}/proxy" if page else resource
        self.calls.append(call)
        elsewhere = resource != "nodes" and self.only_namespace not in (None, namespace)
        if call in self.denied or elsewhere:
            return _reply(http, 403, {"message": f'{resource} is forbidden: User "ada" cannot'})
        if page:
            return self._proxy(http, self.pages.get((resource, name.split(":")[0])), page, query)
        with self._changed:
            if verb == "list":
                result = 200, self._list(resource, namespace, query)
            else:
                body = json.loads(http.body or "null")
                result = self._one(verb, resource, namespace, name, body)
        return _reply(http, *result)

    def _list(self, resource, namespace, query):
        items = [
            item
            for (its_namespace, _), item in self._objects[resource].items()
            if namespace in (None, its_namespace)
            and _selects(query.get("labelSelector"), item["metadata"].get("labels", {}).get)
            and _selects(query.get("fieldSelector"), lambda path, item=item: _field(item, path))
        ]
        start = int(query.get("continue", 0))
        end = start + int(query.get("limit", len(items)))
        metadata = {"continue": str(end)} if end < len(items) else {}
        return {"metadata": metadata, "items": items[start:end]}

    def _one(self, verb, resource, namespace, name, body):
        item = self.find(resource, name or body["metadata"]["name"], namespace)
        if verb == "create":
            if item:
                return 409, {"message": "it already exists"}
            self.put(resource, body)
            return 201, body
        if item is None:
            return 404, {"message": f'{resource} "{name}" not found'}
        if verb == "patch":
            item = _json_patched(item, body) if isinstance(body, list) else _merged(item, body)
            if item is None:
                return 422, {"message": "the patch's test failed"}
        if verb != "get":
            self._record(resource, item, deleted=verb == "delete")
        return 200, item

    def _proxy(self, http, pages, path, query):
        page = pages if pages is HANG else (pages or {}).get(path, 404)
        page = page(query) if callable(page) else page
        if page is HANG:
            self.closing.wait()
            http.close_connection = True
        elif isinstance(page, int):
            http.reply(page, b"no such page" if page == 404 else b"error trying to reach service")
        else:
            _reply(http, 200, page)


def _agent_spec(namespace, old):
    env = [] if old else [{"name": "QGARS_FLEET_PAUSE", "value": f"{namespace}/qgars-pause"}]
    return {
        "containers": [{"name": "agent", "env": env}],
        "nodeSelector": {"kubernetes.io/os": "linux"},
        "tolerations": [{"operator": "Exists"}],
    }


def _reply(http, status, body):
    body = body if isinstance(body, str | bytes) else json.dumps(body)
    http.reply(status, body.encode() if isinstance(body, str) else body)


def _selects(selector, value_of):
    """Knows `a=b`, `a==b`, `a!=b` and `a`."""
    for term in filter(None, (selector or "").split(",")):
        key, operator, value = re.fullmatch(r"([^!=]+)(!=|==?|)(.*)", term).groups()
        found = value_of(key)
        if not ((found == value) != (operator == "!=") if operator else found is not None):
            return False
    return True


def _field(item, path):
    for key in path.split("."):
        item = (item or {}).get(key)
    return item or ""


def _merged(item, change):
    if not isinstance(change, dict):
        return change
    merged = (item or {}) | {key: _merged((item or {}).get(key), v) for key, v in change.items()}
    return {key: value for key, value in merged.items() if value is not None}


def _json_patched(item, operations):
    """Knows `test` and `remove`."""
    item = json.loads(json.dumps(item))
    for operation in operations:
        *parents, last = (key.replace("~1", "/") for key in operation["path"].split("/")[1:])
        parent = _field(item, ".".join(parents)) or {}
        if operation["op"] == "remove":
            del parent[last]
        elif parent.get(last) != operation["value"]:
            return None
    return item
