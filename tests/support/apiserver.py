"""A fake API server on loopback: list and watch of pods and one node, and Events."""

import json
import threading
import time
from urllib.parse import parse_qsl, urlsplit

from tests.support.kubelet import FakeServer


class FakeApiServer(FakeServer):
    """`denied` holds the (verb, resource) pairs that get 403. `events` are those posted."""

    def __init__(self, pods=(), *, node="node-1", **options):
        super().__init__(**options)
        self.node = node
        self.events = []
        self.denied = set()
        self.calls = []
        """(verb, resource) of each request that was understood."""
        self._objects = {"pods": {}, "nodes": {}}
        self._history = []
        self._oldest = 0
        self._changed = threading.Condition()
        self.annotate({})
        for pod in pods:
            self.put_pod(pod)

    def annotate(self, annotations):
        """Replaces the node's annotations."""
        self._update_node(metadata={"name": self.node, "annotations": annotations})

    def run_kubelet(self, version, declared_features=None):
        status = {"nodeInfo": {"kubeletVersion": version}, "declaredFeatures": declared_features}
        self._update_node(status=status)

    def _update_node(self, **parts):
        self._record("nodes", self._objects["nodes"].get(self.node, {}) | parts)

    def put_pod(self, pod):
        self._record("pods", pod)

    def delete_pod(self, pod):
        self._record("pods", pod, deleted=True)

    def forget_history(self, then):
        """Makes the change `then()`, but tells every watch that its version is gone instead."""
        with self._changed:
            then()
            self._oldest = len(self._history)

    def _record(self, resource, item, deleted=False):
        with self._changed:
            name, version = item["metadata"]["name"], str(len(self._history) + 1)
            item = item | {"metadata": item["metadata"] | {"resourceVersion": version}}
            existed = self._objects[resource].pop(name, None)
            if not deleted:
                self._objects[resource][name] = item
            kind = "DELETED" if deleted else "MODIFIED" if existed else "ADDED"
            self._history.append((resource, {"type": kind, "object": item}))
            self._changed.notify_all()

    def answer(self, http):
        url = urlsplit(http.path)
        query = dict(parse_qsl(url.query))
        resource = {
            "/api/v1/pods": "pods",
            "/api/v1/nodes": "nodes",
            "/api/v1/namespaces/default/events": "events",
        }.get(url.path)
        verb = "create" if http.command == "POST" else "watch" if "watch" in query else "list"
        self.calls.append((verb, resource))
        field = "spec.nodeName" if resource == "pods" else "metadata.name"
        selected = resource if query.get("fieldSelector") == f"{field}={self.node}" else None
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
                items = list(self._objects.get(selected, {}).values())
                metadata = {"resourceVersion": str(len(self._history))}
            http.reply(200, json.dumps({"metadata": metadata, "items": items}).encode())

    def _watch(self, http, resource, version, seconds):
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
            for event in (event for of, event in news if of == resource):
                send(event)
        else:
            send({"type": "BOOKMARK", "object": {"metadata": {"resourceVersion": str(version)}}})
        http.chunk(b"")
