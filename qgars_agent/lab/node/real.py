"""Running a workload on the real scheduler, with the real agent and sidecar."""

import os
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from qgars_agent.cgroups.cgroupfs import raise_descriptor_limit
from qgars_agent.lab.node import daemons, programs
from qgars_agent.lab.node.arms import Arm
from qgars_agent.lab.node.bed import Bed, Host, make_bed
from qgars_agent.lab.node.calibration import calibrate
from qgars_agent.lab.node.daemons import Daemon
from qgars_agent.lab.node.interrupts import checkpoint, deferred_interrupts
from qgars_agent.lab.node.manifests import container_of, group_of, uid_of
from qgars_agent.lab.node.outcome import STEP, Outcome, Progress
from qgars_agent.lab.node.processes import reserved_port
from qgars_agent.lab.node.program_fleet import ProgramFleet
from qgars_agent.lab.node.stage import AGENT_POD, Stage, set_stage
from qgars_agent.lab.node.synthetic_fleet import SyntheticFleet
from qgars_agent.lab.node.watch import Watch
from qgars_agent.lab.node.workload import CPUS, Program, Workload
from qgars_agent.policy.tree.weights import IDLE

Fleet = ProgramFleet | SyntheticFleet

_START_DELAY = 0.03
_STEPS_BETWEEN_PROGRESS = 10
_DRAIN_SECONDS = 10.0
_WRITES = "qgars_cgroup_writes_total"


@dataclass(frozen=True)
class RealNode:
    bed: Bed
    sidecar: Daemon
    scratch: Path
    sizes: Mapping[Program, int]
    """The calibrated size of each server's request."""
    live: bool
    """Whether to ask the agent for λ every second, which costs it some CPU."""

    def run(self, workload: Workload, arm: Arm, progress: Progress) -> Outcome:
        bed = self.bed
        with set_stage(workload, bed, self.scratch) as stage, ExitStack() as stack:
            bed.join(group_of(AGENT_POD), self.sidecar.pid)
            stack.callback(bed.join, "parked", self.sidecar.pid)
            agent = None
            if arm.settings is not None:
                settings = arm.settings | self._wiring(stage)
                port = stack.enter_context(reserved_port())
                agent = stack.enter_context(daemons.agent(settings, stage.scratch, port))
                bed.join(group_of(AGENT_POD), agent.pid)
            fleet = (
                ProgramFleet(stage, self.sizes, self.scratch)
                if workload.programs
                else SyntheticFleet(stage)
            )
            for pod in workload.pods:
                if arm.idle_batch and pod.is_batch:
                    bed.set_weight(group_of(pod), IDLE)
                if arm.full_burst and pod.limit_millis:
                    bed.set_full_burst(container_of(pod))
                    bed.set_full_burst(group_of(pod))
            if agent:
                agent.wait_until(lambda: agent.get("/readyz") is not None)
            outcome = self._measure(stage, fleet, agent, progress)
            stage.system.require_alive("the lab's kubelet")
            return outcome

    def recalibrated(self) -> "RealNode":
        """A shared machine's speed drifts, and the loads would drift with it."""
        sizes = {server: calibrate(server, self.bed, self.scratch) for server in self.sizes}
        return replace(self, sizes=sizes)

    def _wiring(self, stage: Stage) -> dict[str, str]:
        return {
            "cgroup_root": str(self.bed.root),
            "kubelet_url": stage.kubelet_url,
            "solver": self.sidecar.address,
            "pod_uid": uid_of(AGENT_POD),
        }

    def _measure(
        self, stage: Stage, fleet: Fleet, agent: Daemon | None, progress: Progress
    ) -> Outcome:
        workload, start = stage.workload, time.monotonic() + _START_DELAY
        stage.system.send(start)
        fleet.start(start)
        watch = Watch(workload, self.bed, start)
        before: dict[str, float] = {}
        while (now := time.monotonic() - start) < workload.end:
            watch.sample()
            if agent and not before and now >= workload.warm_up:
                before = self._totals(agent) | {"at": now}
            if len(watch.lowered) % _STEPS_BETWEEN_PROGRESS == 1:
                trust = agent.status().get("trust") if agent and self.live else None
                progress(max(now, 0) / workload.end, trust)
            checkpoint()
            time.sleep(min(STEP, workload.end - now))
        watch.sample()
        figures = self._figures(agent, before, time.monotonic() - start) if agent and before else {}
        trial = agent.status().get("trial") if agent else None
        # Batch pods keep running until the queues are empty, or the tail would be flattered.
        while not stage.drained() and time.monotonic() - start < workload.end + _DRAIN_SECONDS:
            checkpoint()
            time.sleep(STEP / 5)
        used = watch.cpu_seconds()
        outcome = replace(
            fleet.finish(), agent=figures, lowered=watch.lowered, cpu_seconds=used, trial=trial
        )
        progress(1.0, figures.get("trust"))
        if not workload.programs:
            return outcome
        jobs = [used[pod.name] for pod in workload.pods if pod.is_batch]
        seconds = sum(job[-1] - job[round(workload.warm_up / STEP)] for job in jobs)
        return replace(outcome, batch_cores=float(seconds) / (workload.end - workload.warm_up))

    def _totals(self, agent: Daemon) -> dict[str, float]:
        return agent.metrics() | {"cpu": agent.cpu_seconds() + self.sidecar.cpu_seconds()}

    def _figures(self, agent: Daemon, before: dict[str, float], now: float) -> dict[str, float]:
        after = self._totals(agent)
        grown = {name: value - before.get(name, 0) for name, value in after.items()}
        return {
            "cores": grown["cpu"] / (now - before["at"]),
            "resident_mib": (agent.resident_bytes() + self.sidecar.resident_bytes()) / 2**20,
            "trust": after["qgars_trust_lambda"],
            "writes": sum(count for name, count in after.items() if name.startswith(_WRITES)),
            "weight_writes": after[f"{_WRITES}:cpu.weight"],
            "fallbacks": grown["qgars_solver_fallbacks_total"],
            "floor_releases": grown["qgars_floor_releases_total"],
            "errors": after["qgars_errors_total"],
        } | {name: value for name, value in grown.items() if name.startswith("qgars_epoch_")}


@contextmanager
def calibrated_bed(
    host: Host, needed: Iterable[Program]
) -> Iterator[tuple[Bed, Path, dict[Program, int]]]:
    """A bed, a scratch folder and the size of each server's request.

    Everything is removed afterwards, whether the run ends, fails or is interrupted.
    """
    programs.require(needed := set(needed))
    raise_descriptor_limit()
    with deferred_interrupts(), TemporaryDirectory(prefix="qgars-") as folder:
        scratch = Path(folder)
        with make_bed(host, scratch, sorted(os.sched_getaffinity(0))[:CPUS]) as bed:
            servers = [server for server in programs.SERVERS if server in needed]
            yield bed, scratch, {server: calibrate(server, bed, scratch) for server in servers}


@contextmanager
def real_node(
    host: Host, needed: Iterable[Program] = (), *, live: bool = False
) -> Iterator[RealNode]:
    with calibrated_bed(host, needed) as (bed, scratch, sizes):
        bed.add("parked", 100)
        with daemons.sidecar(scratch) as sidecar:
            yield RealNode(bed, sidecar, scratch, sizes, live)
