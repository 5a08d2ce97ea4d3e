"""A fake API server on loopback: list and watch of pods, one node and ConfigMaps, and Events."""

import json
import re
import threading
import time
from collections import defaultdict
from urllib.parse import parse_qsl, urlsplit

from tests.support.kubelet import FakeServer

_PATH = re.compile(r"/api/v1/(?:(pods|nodes)|namespaces/([^/]+)/(events|configmaps))")


class FakeApiServer(FakeServer):
    """`denied` holds the (verb, resource) pairs that get 403. `events` are those posted."""

    def __init__(self, pods=(), *, node="node-1", **options):
        super().__init__(**options)
        self.node = node
        self.events = []
        self.denied = set()
        self.calls = []
        """(verb, resource) of each request that was understood."""
        self._objects = defaultdict(dict)
        self._history = []
        self._oldest = 0
        self._changed = threading.Condition()
        self.annotate({})
        for pod in pods:
            self.put_pod(pod)

    def annotate(self, annotations):
        """Replaces the node's annotations."""
        self._update_node("metadata", name=self.node, annotations=annotations)

    def label(self, labels):
        """Replaces the node's labels."""
        self._update_node("metadata", labels=labels)

    def run_kubelet(self, version, declared_features=None):
        info = {"kubeletVersion": version}
        self._update_node("status", nodeInfo=info, declaredFeatures=declared_features)

    def _update_node(self, part, **fields):
        node = self._objects["nodes"].get((None, self.node), {})
        self._record("nodes", node | {part: node.get(part, {}) | fields})

    def put_pod(self, pod):
        self._record("pods", pod)

    def delete_pod(self, pod):
        self._record("pods", pod, deleted=True)

    def set_config_map(self, path, data):
        """`path` is NAMESPACE/NAME. With None for `data`, it is deleted."""
        namespace, name = path.split("/")
        item = {"metadata": {"namespace": namespace, "name": name}, "data": data}
        self._record("configmaps", item, deleted=data is None)

    def forget_history(self, then):
        """Makes the change `then()`, but tells every watch that its version is gone instead."""
        with self._changed:
            then()
            self._oldest = len(self._history)

    def _record(self, resource, item, deleted=False):
        with self._changed:
            key, version = _key(item), str(len(self._history) + 1)
            item = item | {"metadata": item["metadata"] | {"resourceVersion": version}}
            existed = self._objects[resource].pop(key, None)
            if not deleted:
                self._objects[resource][key] = item
            kind = "DELETED" if deleted else "MODIFIED" if existed else "ADDED"
            self._history.append((resource, {"type": kind, "object": item}))
            self._changed.notify_all()

    def answer(self, http):
        url = urlsplit(http.path)
        query, found = dict(parse_qsl(url.query)), _PATH.fullmatch(url.path)
        resource, namespace = (found[1] or found[3], found[2]) if found else (None, None)
        verb = "create" if http.command == "POST" else "watch" if "watch" in query else "list"
        self.calls.append((verb, resource))

        def selected(of, item):
            if of != resource:
                return False
            if resource == "pods":
                return query.get("fieldSelector") == f"spec.nodeName={self.node}"
            name = query.get("fieldSelector", "").removeprefix("metadata.name=")
            return _key(item) == (namespace, name)

        if resource is None:
            http.reply(404)
        elif (verb, resource) in self.denied:
            http.reply(403)
        elif verb == "create":
            self.events.append(json.loads(http.body))
            http.reply(201, http.body)
        elif verb == "watch":
            self._watch(http, selected, int(query["resourceVersion"]), int(query["timeoutSeconds"]))
        else:
            with self._changed:
                items = [i for i in self._objects[resource].values() if selected(resource, i)]
                metadata = {"resourceVersion": str(len(self._history))}
            http.reply(200, json.dumps({"metadata": metadata, "items": items}).encode())

    def _watch(self, http, selected, version, seconds):
        def send(event):
            http.chunk(json.dumps(event).encode() + b"\n")

        http.begin_chunks()
        deadline, closing = time.monotonic() + seconds, self.closing
        while time.monotonic() < deadline and not closing.is_set() and not self.fault:
            with self._changed:
                if version == len(self._history):
                    self._changed.wait(0.1)
                gone = version < self._oldest
                news, version = self._history[version:], len(self._history)
            if gone:
                send({"type": "ERROR", "object": {"kind": "Status", "code": 410}})
                break
            for event in (event for of, event in news if selected(of, event["object"])):
                send(event)
        else:
            send({"type": "BOOKMARK", "object": {"metadata": {"resourceVersion": str(version)}}})
        http.chunk(b"")


def _key(item):
    return item["metadata"].get("namespace"), item["metadata"]["name"]
