"""What every run has around its pods: their cgroups, their ports and a kubelet that lists them."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from qgars_agent.lab.node.bed import Bed
from qgars_agent.lab.node.manifests import gauge_path, lay_out, pod_list
from qgars_agent.lab.node.processes import Processes, reserved_port
from qgars_agent.lab.node.workload import Kind, LabPod, Workload

AGENT_POD = LabPod("qgars", 100, kind=Kind.DAEMON_SET)
"""Every arm has it, so the kubelet's weights are the same in each.

It requests less than the chart's does, which leaves the workloads 1900m of the two CPUs.
"""


class Stage:
    def __init__(
        self, workload: Workload, agent: LabPod, bed: Bed, scratch: Path, stack: ExitStack
    ) -> None:
        self.workload, self.bed, self.scratch = workload, bed, scratch
        self.ports = {
            pod.name: [stack.enter_context(reserved_port()) for _ in range(pod.workers)]
            for pod in workload.pods
            if len(pod.work)
        }
        """One for each worker of each service."""
        self.processes = stack.enter_context(closing(Processes(bed)))
        self.slots = {pod.name: slot for slot, pod in enumerate(workload.pods)}
        """Each pod's place in `progress`, where the load generator counts its answers."""
        self.progress = scratch / "progress"
        self.progress.write_bytes(bytes(8 * len(self.slots)))
        self.system = self.processes.script("system.py", "system")
        self.system.send(self._system_plan())
        port = int(self.system.receive())
        self.kubelet_url = f"http://127.0.0.1:{port}"
        declared = {name: ports[0] for name, ports in self.ports.items()}
        (scratch / "pods.json").write_text(pod_list([*workload.pods, agent], declared, port))

    def _system_plan(self) -> dict[str, object]:
        queues = {
            gauge_path(pod): {"arrivals": pod.arrivals.tolist(), "slot": self.slots[pod.name]}
            for pod in self.workload.pods
            if pod.gauge
        }
        return {
            "progress": str(self.progress),
            "pod_list": str(self.scratch / "pods.json"),
            "mirror": self.bed.mirror,
            "merged_stats": self.bed.merged_stats,
            "queues": queues,
        }


@contextmanager
def set_stage(
    workload: Workload, bed: Bed, scratch: Path, agent: LabPod = AGENT_POD
) -> Iterator[Stage]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(dir=scratch)))
        stack.enter_context(bed.temporary_groups())
        lay_out(bed, [*workload.pods, agent])
        yield Stage(workload, agent, bed, folder, stack)
