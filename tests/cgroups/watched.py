"""A tracker on a plain node and a virtual clock."""

import numpy as np

from qgars_agent.cgroups.tracker import PodTracker
from qgars_agent.config.model import Settings
from qgars_agent.kube.podlist import PodCache, PodListReader
from tests.support.kubelet import pod_list


class Watched:
    def __init__(self, node, epoch=0.1):
        self.node, self.epoch, self.now = node, epoch, 1000.0
        self.tracker = PodTracker(node.root, node.root.parent / "proc", None)
        self.relist()

    def relist(self):
        listed = PodListReader().read(pod_list(self.node.pod_list()))
        self.pods = PodCache(lambda kind: None).update(listed)

    def run(self, seconds):
        """Returns the last observation."""
        for _ in range(round(seconds / self.epoch)):
            self.node.advance(self.epoch)
            self.now += self.epoch
            self.tracker.refresh(self.pods, self.now)
            weights = self.tracker.kubelet_weights
            queues = np.full(len(weights), np.nan)
            seen = self.tracker.observe(self.now, self.epoch, queues, weights, 39)
        return seen

    def entry(self, name):
        return next(entry for entry in self.tracker.tracked if entry.pod.name == name)

    def names(self, flags):
        return {e.pod.name for e, flag in zip(self.tracker.tracked, flags, strict=True) if flag}

    def limitations(self, **settings):
        return set(self.tracker.limitations(Settings(**settings)))
