"""A `Rig` that keeps a history, with a calendar that follows its virtual clock."""

from qgars_agent.agent.historian import Historian
from qgars_agent.history.explain import explain
from qgars_agent.history.query import Query
from qgars_agent.history.store import HistoryStore
from tests.support.rig import Rig

NOON = 1_772_366_400.0
"""2026-03-01T12:00:00Z."""


class HistoryRig(Rig):
    """The store has no thread: it is flushed after each epoch."""

    def __init__(self, node, start=NOON, **settings):
        super().__init__(node, **settings)
        self._offset = start - self.now
        self.pod_events = []
        self.store = HistoryStore(self.settings.state_dir, self.metrics.count_error, self.calendar)
        self.historian = Historian(self.store, self, self.metrics)

    def calendar(self):
        return self.now + self._offset

    def run(self, seconds, each=None):
        def record():
            self.historian.record(self.settings)
            self.store.flush()
            if each:
                each()

        return super().run(seconds, record)

    def run_with(self, name, seconds, **pod):
        """A pod comes, runs for that long, and goes."""
        self.node.add(name, **pod)
        self.relist()
        self.run(seconds)
        self.node.remove(name)
        self.relist()
        return self

    def stop(self):
        self.historian.close()
        self.store.stop()
        return super().stop()

    def why(self, name, kind="pod", since=0, until=None, namespace="default"):
        return explain(self.store, Query(namespace, kind, name, since, until or self.calendar()))

    def post_on_pod(self, pod, reason, message):
        self.pod_events.append((pod.name, message))
