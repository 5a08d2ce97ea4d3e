"""Running a workload on the real scheduler, with the real agent and sidecar."""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

from qgars_agent.cgroups.cgroupfs import raise_descriptor_limit
from qgars_agent.lab.node import daemons, programs
from qgars_agent.lab.node.arms import Arm
from qgars_agent.lab.node.bed import Bed, Host, make_bed
from qgars_agent.lab.node.daemons import OUR_QGARS, Daemon
from qgars_agent.lab.node.fleet import Fleet
from qgars_agent.lab.node.interrupts import checkpoint, deferred_interrupts
from qgars_agent.lab.node.manifests import container_of, group_of, uid_of
from qgars_agent.lab.node.outcome import STEP, Outcome, Progress
from qgars_agent.lab.node.processes import reserved_port
from qgars_agent.lab.node.stage import AGENT_POD, Stage, set_stage
from qgars_agent.lab.node.watch import Watch
from qgars_agent.lab.node.workload import CPUS, LONGEST_RECOVERY, TRUSTED, Program, Workload
from qgars_agent.policy.tree.model import IDLE

_START_DELAY = 0.03
_STEPS_BETWEEN_PROGRESS = 10
_STEPS_BETWEEN_TRUST = 2
_WRITES = "qgars_cgroup_writes_total"


class RealNode:
    def __init__(
        self, bed: Bed, scratch: Path, stack: ExitStack, other_qgars: str, follow_trust: bool
    ) -> None:
        self.bed, self.scratch, self._stack = bed, scratch, stack
        self._other_qgars = other_qgars
        # Asking for λ costs the agent some CPU, so only runs with turns always do.
        self._follow_trust = follow_trust
        self._sidecars: dict[tuple[bool, bool], Daemon] = {}

    def run(
        self,
        workload: Workload,
        arm: Arm,
        progress: Progress,
        agent_millis: int = AGENT_POD.cpu_millis,
    ) -> Outcome:
        bed, sidecar = self.bed, self.sidecar(arm)
        agent_pod = replace(AGENT_POD, cpu_millis=agent_millis)
        with set_stage(workload, bed, self.scratch, agent_pod) as stage, ExitStack() as stack:
            bed.join(group_of(AGENT_POD), sidecar.pid)
            stack.callback(bed.join, "parked", sidecar.pid)
            agent = None
            if arm.settings is not None:
                settings = arm.settings | self._wiring(stage, sidecar)
                port = stack.enter_context(reserved_port())
                starting = daemons.agent(self._qgars(arm), settings, stage.scratch, port)
                agent = stack.enter_context(starting)
                bed.join(group_of(AGENT_POD), agent.pid)
            fleet = Fleet(stage, self.scratch)
            for pod in workload.pods:
                if arm.idle_batch and pod.is_batch:
                    bed.set_weight(group_of(pod), IDLE)
                if arm.full_burst and pod.limit_millis:
                    bed.set_full_burst(container_of(pod))
                    bed.set_full_burst(group_of(pod))
            if agent:
                agent.wait_until(lambda: agent.get("/readyz") is not None)
            outcome = self._measure(stage, fleet, agent, sidecar, progress)
            stage.system.require_alive("the lab's kubelet")
            return outcome

    def sidecar(self, arm: Arm) -> Daemon:
        """Started once for all the arms that can share it."""
        if (kind := (arm.other_command, arm.anneals)) not in self._sidecars:
            home = Path(mkdtemp(dir=self.scratch))
            starting = daemons.sidecar(self._qgars(arm), home, preload=arm.anneals)
            self._sidecars[kind] = self._stack.enter_context(starting)
        return self._sidecars[kind]

    def _qgars(self, arm: Arm) -> tuple[str, ...]:
        return (self._other_qgars,) if arm.other_command else OUR_QGARS

    def _wiring(self, stage: Stage, sidecar: Daemon) -> dict[str, str]:
        return {
            "cgroup_root": str(self.bed.root),
            "kubelet_url": stage.kubelet_url,
            "solver": sidecar.address,
            "pod_uid": uid_of(AGENT_POD),
        }

    def _measure(
        self, stage: Stage, fleet: Fleet, agent: Daemon | None, sidecar: Daemon, progress: Progress
    ) -> Outcome:
        workload, start = stage.workload, time.monotonic() + _START_DELAY
        stage.system.send(start)
        fleet.start(start)
        watch = Watch(workload, self.bed, start)
        asked = agent if self._follow_trust or workload.turns else None
        trust: float | None = None

        def watch_until(end: float, done: Callable[[], bool] = lambda: False) -> None:
            nonlocal trust
            while (now := time.monotonic() - start) < end and not done():
                if asked and len(watch.timeline) % _STEPS_BETWEEN_TRUST == 0:
                    watch.sample(trust := asked.status().get("trust"))
                else:
                    watch.sample()
                if len(watch.timeline) % _STEPS_BETWEEN_PROGRESS == 1:
                    progress(min(max(now, 0) / workload.end, 1), trust)
                checkpoint()
                time.sleep(min(STEP, end - now))

        watch_until(workload.warm_up)
        before = _totals(agent, sidecar) if agent else {}
        watch_until(workload.end)
        watch.sample(trust)
        figures = _figures(agent, sidecar, before) if agent else {}
        trial = agent.status().get("trial") if agent else None
        if agent and workload.turns:
            watch_until(workload.end + LONGEST_RECOVERY, lambda: (trust or 0) > TRUSTED)
        outcome = fleet.finish(time.monotonic() - start)
        progress(1.0, figures.get("trust"))
        used = watch.cpu_seconds()
        return replace(
            outcome, agent=figures, timeline=watch.timeline, cpu_seconds=used, trial=trial
        )


def _totals(agent: Daemon, sidecar: Daemon) -> dict[str, float]:
    cpu = agent.cpu_seconds() + sidecar.cpu_seconds()
    return agent.metrics() | {"cpu": cpu, "seconds": time.monotonic()}


def _figures(agent: Daemon, sidecar: Daemon, before: dict[str, float]) -> dict[str, float]:
    after = _totals(agent, sidecar)
    grown = {name: value - before.get(name, 0) for name, value in after.items()}
    reweighted = sum(grown.get(f"{_WRITES}:{file}", 0) for file in ("cpu.weight", "cpu.idle"))
    return {
        "cores": grown["cpu"] / grown["seconds"],
        "resident_mib": (agent.resident_bytes() + sidecar.resident_bytes()) / 2**20,
        "watchdog_mib": daemons.resident_bytes(agent.pid) / 2**20,
        "trust": after["qgars_trust_lambda"],
        "writes": sum(count for name, count in after.items() if name.startswith(_WRITES)),
        "weight_writes": after[f"{_WRITES}:cpu.weight"],
        "weight_writes_a_minute": 60 * reweighted / grown["seconds"],
        "fallbacks": grown["qgars_solver_fallbacks_total"],
        "floor_releases": grown["qgars_floor_releases_total"],
        "errors": after["qgars_errors_total"],
    } | {name: value for name, value in grown.items() if name.startswith("qgars_epoch_")}


@contextmanager
def scratch_bed(host: Host, needed: Iterable[Program]) -> Iterator[tuple[Bed, Path]]:
    """A bed and a scratch folder, removed whether the run ends, fails or is interrupted."""
    programs.require(needed)
    raise_descriptor_limit()
    with deferred_interrupts(), TemporaryDirectory(prefix="qgars-") as folder:
        scratch = Path(folder)
        with make_bed(host, scratch, sorted(os.sched_getaffinity(0))[:CPUS]) as bed:
            yield bed, scratch


@contextmanager
def real_node(
    host: Host,
    needed: Iterable[Program] = (),
    *,
    other_qgars: str = "",
    follow_trust: bool = False,
) -> Iterator[RealNode]:
    with scratch_bed(host, needed) as (bed, scratch), ExitStack() as stack:
        bed.add("parked", 100)
        yield RealNode(bed, scratch, stack, other_qgars, follow_trust)
