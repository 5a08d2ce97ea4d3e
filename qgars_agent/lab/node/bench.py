"""Making a plan's runs."""

import json
import platform
import re
import subprocess
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from qgars_agent.lab.node.arms import ARMS, Arm
from qgars_agent.lab.node.daemons import OUR_QGARS
from qgars_agent.lab.node.outcome import Outcome
from qgars_agent.lab.node.plan import Job
from qgars_agent.lab.node.processes import LabError
from qgars_agent.lab.node.records import Run, record
from qgars_agent.lab.node.workload import Workload
from qgars_agent.lab.node.workloads.programs import FAVOURED, FAVOURED_WEIGHT
from qgars_agent.policy.arrays import Floats


class Bench:
    def __init__(
        self, measure: Callable[[Workload, Arm], Outcome], out: Path, *, timelines: bool = False
    ) -> None:
        self._measure, self._out, self._timelines = measure, out, timelines
        self._made: dict[str, list[Run]] = {}

    def run(self, job: Job) -> list[Run]:
        return [
            replace(r, scenario=job.name, subject=job.scenario.subject) for r in self._once(job)
        ]

    def _once(self, job: Job) -> list[Run]:
        if job.key not in self._made:
            self._made[job.key] = self._make(job)
        return self._made[job.key]

    def _make(self, job: Job) -> list[Run]:
        if job.scenario.weighs_chains and job.arm.settings is not None:
            weights = self._chain_weights(job)
            pods = [replace(p, sla_weight=weights.get(p.name, 1.0)) for p in job.workload.pods]
            job = replace(job, workload=replace(job.workload, pods=tuple(pods)))
        began, before = time.monotonic(), _cpu_ticks()
        outcome = self._measure(job.workload, job.arm)
        ticks, took = _cpu_ticks() - before, time.monotonic() - began
        if job.scenario.weighs_chains and job.arm_name == "kubelet":
            self._traces(job).write_text(json.dumps(outcome.spans))
        if self._timelines:
            self._save_timeline(job, outcome)
        steal = float(ticks[-1] / max(ticks.sum(), 1))
        return [record(job, seed, outcome, steal, took) for seed in job.seeds]

    def _chain_weights(self, job: Job) -> dict[str, float]:
        """Found as a user would: by `qgars chains` on the services' traces."""
        if job.arm.entry_only:
            return {FAVOURED: FAVOURED_WEIGHT}
        self._once(replace(job, arm_name="kubelet", arm=ARMS["kubelet"]))
        traces, weight = self._traces(job), f"{FAVOURED}={FAVOURED_WEIGHT:g}"
        command = [*OUR_QGARS, "chains", str(traces), "--weight", weight, "--json"]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        if result.returncode:
            raise LabError(f"`qgars chains` failed on {traces}:\n{result.stderr}")
        return dict(json.loads(result.stdout)["weights"])

    def _traces(self, job: Job) -> Path:
        return self._out / f"node-traces-{job.seeds[0]}.json"

    def _save_timeline(self, job: Job, outcome: Outcome) -> None:
        name = re.sub(r"[^\w.-]", "_", f"{job.name}-{job.arm_name}-{job.seeds[0]}")
        lines = [
            asdict(moment)
            | {
                "at": round(moment.at, 2),
                "turn": any(a <= moment.at < b for a, b in job.workload.turns),
            }
            for moment in outcome.timeline
        ]
        text = "".join(f"{json.dumps(line)}\n" for line in lines)
        (self._out / f"timeline-{name}.jsonl").write_text(text)


def machine() -> dict[str, str]:
    models = [
        line.partition(":")[2].strip()
        for line in Path("/proc/cpuinfo").read_text().splitlines()
        if line.startswith("model name")
    ]
    return {"kernel": platform.release(), "cpu": models[0] if models else platform.machine()}


def _cpu_ticks() -> Floats:
    """The first line of /proc/stat, up to its steal column."""
    return np.array(Path("/proc/stat").read_text().split()[1:9], dtype=float)
