"""SIGKILL at random moments, amid pod churn. `SIGKILLS=200` makes it the full run."""

import multiprocessing
import os
import random
import time
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection

import pytest

from tests.support.kubelet import FakeKubelet, wait_for
from tests.support.plain_node import FAVOURED, HOG, QUIET, SERVICE, WEIGHTS
from tests.support.processes import free_address, run_qgars

KILLS_PER_SEED = 5
BUSY_WRITING = ["--epoch=40ms", "--busy-after=0.5", "--pod-refresh=50ms", "--memory-period=0.1"]
# Forked from a process that has done the imports, which would otherwise be most of the time.
FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(["qgars_agent.agent.daemon", "tests.support.processes", "pytest"])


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


@contextmanager
def forked(*arguments):
    process = FORKS.Process(target=run_qgars, args=(list(map(str, arguments)),))
    process.start()
    try:
        yield process
    finally:
        process.kill()
        process.join()


def is_ready(address):
    with closing(HTTPConnection(address, timeout=60)) as connection, suppress(ConnectionError):
        connection.request("GET", "/readyz")
        return connection.getresponse().status == 200


@pytest.mark.parametrize("seed", range(int(os.environ.get("SIGKILLS", 10)) // KILLS_PER_SEED))
def test_nothing_is_left_behind(node, tmp_path, seed):
    folders = ["--cgroup-root", node.root, "--state-dir", tmp_path / "state"]
    with FakeKubelet([]) as kubelet, node.running(0.02):
        churn, address = Churn(node, kubelet, seed), free_address()
        agent = ["agent", *folders, "--kubelet-url", kubelet.url, "--metrics-address", address]
        agent += ["--solver", f"unix:{tmp_path}/absent.sock"]
        for _ in range(KILLS_PER_SEED):
            with forked(*agent, *BUSY_WRITING):
                wait_for(lambda: node.pods["batch"].weight < 4, 60)
                for _ in range(churn.rng.randrange(1, 20)):
                    churn.step()
                    time.sleep(churn.rng.uniform(0, 0.04))
            assert node.values() != churn.expected
            assert not churn.above_the_kubelets()
            churn.step()
            restarts = churn.rng.random() < 0.5
            with forked(*(agent if restarts else ["restore", *folders])) as process:
                if restarts:
                    wait_for(lambda: is_ready(address), 60)
                    process.terminate()
                process.join(60)
                assert process.exitcode == 0
            assert node.values() == churn.expected
