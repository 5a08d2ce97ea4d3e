"""The Job of the example workloads. It is kept frozen until a scenario needs contention."""

from dataclasses import dataclass

from tests.e2e.cluster import until
from tests.e2e.node import Node

# The kubelet's values for a request of 100m.
UNTOUCHED = {"cpu.weight": 4, "cpu.idle": 0, "memory.low": 0, "cpu.max.burst": 0}


def is_lowered(values, kubelet_weight=UNTOUCHED["cpu.weight"]):
    return values["cpu.idle"] == 1 or values["cpu.weight"] < kubelet_weight


@dataclass(frozen=True)
class Batch:
    node: Node
    pod: dict

    def values(self):
        return self.node.values_of(self.pod)

    def run(self):
        self.node.freeze(self.pod, False)

    def rest(self):
        """Leave the CPU to whatever starts next, which matters on an emulated node."""
        self.node.freeze(self.pod)

    def await_lowered(self, kubelet_weight=UNTOUCHED["cpu.weight"]):
        self.run()
        until(lambda: is_lowered(self.values(), kubelet_weight), "the Job is lowered")
