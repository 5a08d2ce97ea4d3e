"""A workload's services and jobs, and the load generator outside them."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from qgars_agent.lab.node import programs
from qgars_agent.lab.node.manifests import container_of, group_of
from qgars_agent.lab.node.outcome import Outcome
from qgars_agent.lab.node.processes import Script
from qgars_agent.lab.node.stage import Stage
from qgars_agent.lab.node.workload import REQUEST_SECONDS, TIMEOUT, LabPod, Program


class Fleet:
    def __init__(self, stage: Stage, files: Path) -> None:
        self._stage, self._files = stage, files
        pods = stage.workload.pods
        logs = [(pod, self._start_service(pod)) for pod in pods if pod.name in stage.ports]
        self._jobs = {pod.name: self._start_job(pod) for pod in pods if pod.shifts}
        self._targets = [pod for pod in pods if len(pod.arrivals)]
        self._generator = stage.processes.script("loadgen.py", group=None)
        for pod, log in logs:
            for port in stage.ports[pod.name]:
                programs.wait_until_serving(pod.name, port, programs.request(pod.program), log)
        targets = list(map(self._target, self._targets))
        plan = {"targets": targets, "timeout": TIMEOUT, "progress": str(stage.progress)}
        self._generator.send(plan)
        for script in (self._generator, *self._jobs.values()):
            script.receive()

    def start(self, at: float) -> None:
        for script in (self._generator, *self._jobs.values()):
            script.send(at)

    def finish(self, seconds: float) -> Outcome:
        """Waits until every request so far is answered or has timed out. The jobs run on
        meanwhile, or the tail would be flattered. `seconds` is how long the load has run."""
        self._generator.finish()
        report = json.loads(self._generator.receive())
        for name, job in self._jobs.items():
            job.require_alive(name)
        results = list(zip(self._targets, report["results"], strict=True))
        cost = report["cost"]
        return Outcome(
            {pod.name: np.array(result["done"]) - pod.arrivals for pod, result in results},
            timeouts={pod.name: pod.arrivals[result["timeouts"]] for pod, result in results},
            failures={pod.name: pod.arrivals[result["failures"]] for pod, result in results},
            generator={"cores": cost["cpu_seconds"] / seconds, "real_time": cost["real_time"]},
            request_sizes={
                pod.program: round(result["size_per_second"] * REQUEST_SECONDS)
                for pod, result in results
                if "size_per_second" in result
            },
            spans=self._spans(),
        )

    def _start_service(self, pod: LabPod) -> Path:
        """Returns its log."""
        ports, home = self._stage.ports, self._stage.scratch / pod.name
        home.mkdir()
        next_ports = ports.get(pod.calls or "", [])
        for port in ports[pod.name]:
            command = programs.server_command(pod, port, next_ports, home, self._files)
            self._stage.processes.program(command, container_of(pod), home / "log")
        return home / "log"

    def _start_job(self, pod: LabPod) -> Script:
        job = self._stage.processes.script("job.py", container_of(pod))
        command = programs.job_command(pod, self._files)
        job.send({"command": command, "shifts": pod.shifts, "pause": pod.pause})
        return job

    def _target(self, pod: LabPod) -> dict[str, object]:
        """What the load generator needs to know of a service."""
        stage = self._stage
        target: dict[str, object] = {
            **asdict(programs.request(pod.program)),
            "arrivals": pod.arrivals.tolist(),
            "ports": np.array(stage.ports[pod.name])[pod.worker_of_request].tolist(),
            "slot": stage.slots[pod.name],
        }
        if pod.program in programs.SIZE_PER_SECOND:
            sizer = {
                "sizes": programs.SIZES,
                "size_per_second": programs.SIZE_PER_SECOND[pod.program],
                "cpu_stat": str(stage.bed.cpu_stat(group_of(pod))),
            }
            return target | {"arguments": pod.work.tolist(), "sizer": sizer}
        micros = np.ceil(1e6 * np.array([hop.work for hop in stage.workload.chain(pod)]))
        paths = ["/".join(str(int(hop)) for hop in hops if hop) for hops in micros.T]
        return target | {"arguments": paths}

    def _spans(self) -> list[dict[str, Any]]:
        """Those of the Node.js services that are part of a chain."""
        pods = [pod for pod in self._stage.workload.pods if pod.program is Program.NODE]
        chained = {name for pod in pods if pod.calls for name in (pod.name, pod.calls)}
        replies = [
            programs.ask(port, programs.http_get("spans", "]\n"))
            for name in sorted(chained)
            for port in self._stage.ports.get(name, ())
        ]
        return [span for reply in replies for span in json.loads(reply.partition(b"\r\n\r\n")[2])]
