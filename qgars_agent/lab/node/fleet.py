"""The worker processes of a workload, and the node's own daemons beside them."""

import json
import os
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from qgars_agent.lab.node.bed import Bed
from qgars_agent.lab.node.manifests import gauge_path, group_of, pod_list
from qgars_agent.lab.node.processes import Script, script
from qgars_agent.lab.node.workload import WARM_UP, LabPod, Workload
from qgars_agent.policy.arrays import Floats


class Fleet:
    def __init__(
        self, workload: Workload, own_pod: LabPod, bed: Bed, scratch: Path, stack: ExitStack
    ) -> None:
        self._workload = workload
        self._slots = [(pod, turn) for pod in workload.pods for turn in range(pod.workers)]
        self._progress = scratch / "progress"
        self._progress.write_bytes(bytes(8 * len(self._slots)))
        self._system = stack.enter_context(script("system.py", bed, "system"))
        self._system.send(self._system_plan(bed, scratch))
        port = int(self._system.receive())
        self.kubelet_url = f"http://127.0.0.1:{port}"
        (scratch / "pods.json").write_text(pod_list([*workload.pods, own_pod], port))

        pipes = {pod.upstream: os.pipe() for pod in workload.pods if pod.upstream}
        try:
            self._workers = [
                self._start_worker(slot, pipes, bed, stack) for slot in range(len(self._slots))
            ]
        finally:
            for descriptor in (end for ends in pipes.values() for end in ends):
                os.close(descriptor)
        for worker in self._workers:
            worker.receive()

    def start(self, at: float) -> None:
        for process in (self._system, *self._workers):
            process.send(at)

    def drained(self) -> bool:
        served = np.frombuffer(self._progress.read_bytes(), dtype=np.int64).sum()
        return bool(served == sum(len(pod.arrivals) for pod in self._workload.pods))

    def finish(self) -> tuple[dict[str, Floats], float]:
        """When each request was done, and the CPU seconds of batch work."""
        for worker in self._workers:
            worker.finish()
        done = {pod.name: np.zeros(len(pod.arrivals)) for pod in self._workload.pods}
        batch_seconds = 0.0
        for (pod, turn), worker in zip(self._slots, self._workers, strict=True):
            report = json.loads(worker.receive())
            done[pod.name][turn :: pod.workers] = report["done"]
            batch_seconds += report["hogged"]
        return done, batch_seconds

    def _system_plan(self, bed: Bed, scratch: Path) -> dict[str, object]:
        queues = {
            gauge_path(pod): {
                "arrivals": pod.arrivals.tolist(),
                "slots": [slot for slot, (owner, _) in enumerate(self._slots) if owner is pod],
            }
            for pod in self._workload.pods
            if pod.gauge
        }
        return {
            "progress": str(self._progress),
            "pod_list": str(scratch / "pods.json"),
            "mirror": bed.mirror,
            "queues": queues,
        }

    def _start_worker(
        self, slot: int, pipes: dict[str, tuple[int, int]], bed: Bed, stack: ExitStack
    ) -> Script:
        pod, turn = self._slots[slot]
        upstream = pipes[pod.upstream][0] if pod.upstream else None
        downstream = pipes[pod.name][1] if pod.name in pipes else None
        ends = [end for end in (upstream, downstream) if end is not None]
        worker = stack.enter_context(script("worker.py", bed, group_of(pod), ends))
        worker.send(
            {
                "arrivals": pod.arrivals[turn :: pod.workers].tolist(),
                "work": pod.work[turn :: pod.workers].tolist(),
                "hog": pod.hog,
                "measured": (WARM_UP, self._workload.end),
                "upstream": upstream,
                "downstream": downstream,
                "progress": str(self._progress),
                "slot": slot,
            }
        )
        return worker
