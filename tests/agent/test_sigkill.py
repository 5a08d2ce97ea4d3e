"""SIGKILL at random moments, amid pod churn. `SIGKILLS=200` makes it the full run."""

import os
import random
import time

import pytest

from tests.support.kubelet import FakeKubelet, wait_for
from tests.support.plain_node import FAVOURED, HOG, QUIET, SERVICE, WEIGHTS
from tests.support.processes import qgars, running_agent

KILLS_PER_SEED = 5
BUSY_WRITING = {"epoch": "40ms", "busy_after": "0.5", "pod_refresh": "50ms", "memory_period": "0.1"}


class Churn:
    def __init__(self, node, kubelet, seed):
        self.node, self.kubelet, self.rng = node, kubelet, random.Random(seed)
        self.expected = node.values()
        self.count = 0
        self._add("web", "Guaranteed", SERVICE, **FAVOURED)
        self._add("batch", "Burstable", HOG)
        for _ in range(8):
            self._add_any()

    def step(self):
        name = self.rng.choice([name for name in self.node.pods if name.startswith("pod")])
        if self.rng.random() < 0.7:
            self.node.pods[name].behave(**self.rng.choice([HOG, SERVICE, QUIET]))
            return
        gone = str(self.node.pods[name].path.relative_to(self.node.root))
        self.node.remove(name)
        self.expected = {key: value for key, value in self.expected.items() if gone not in key}
        self._add_any()

    def above_the_kubelets(self):
        values = self.node.values()
        return [key for key in values if "weight" in key and values[key] > self.expected[key]]

    def _add_any(self):
        self.count += 1
        annotations = {"qgars/sla-weight": self.rng.choice(["0.2", "1", "8"])}
        qos = self.rng.choice(["Guaranteed", "Burstable"])
        self._add(f"pod-{self.count}", qos, HOG, annotations=annotations)

    def _add(self, name, qos, behaviour, **fields):
        # This kubelet never updates the group's weight of 39, so no sum of requests may imply it.
        millis = self.rng.choice([250, 500]) if qos == "Guaranteed" else 250
        millis = 100 if name == "batch" else millis
        pod = self.node.add(name, millis, qos=qos, **behaviour, **fields)
        folder = pod.path.relative_to(self.node.root)
        files = {"cpu.weight": WEIGHTS[millis], "cpu.idle": 0, "memory.low": 0}
        self.expected |= {f"{folder}/{file}": value for file, value in files.items()}
        self.kubelet.pods = self.node.pod_list()


@pytest.mark.parametrize("seed", range(int(os.environ.get("SIGKILLS", 5)) // KILLS_PER_SEED))
def test_nothing_is_left_behind(node, tmp_path, seed):
    state = tmp_path / "state"
    with FakeKubelet([]) as kubelet, node.running(0.02):
        churn = Churn(node, kubelet, seed)
        for _ in range(KILLS_PER_SEED):
            with running_agent(node.root, kubelet.url, state, **BUSY_WRITING):
                wait_for(lambda: node.pods["batch"].weight < 4)
                for _ in range(churn.rng.randrange(1, 20)):
                    churn.step()
                    time.sleep(churn.rng.uniform(0, 0.04))
            assert node.values() != churn.expected
            assert not churn.above_the_kubelets()
            churn.step()
            if churn.rng.random() < 0.5:
                result = qgars("restore", "--cgroup-root", node.root, "--state-dir", state)
                assert result.returncode == 0, result.stderr
            else:
                with running_agent(node.root, kubelet.url, state, **BUSY_WRITING) as agent:
                    assert agent.stop() == 0, agent.log
            assert node.values() == churn.expected
