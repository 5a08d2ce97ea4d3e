"""Which runs make the table, and the cache that lets an interrupted table resume."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

import qgars_agent.policy
from bench.kernel.arms import ARMS
from bench.kernel.image import Image
from bench.kernel.run import Recording, run
from bench.kernel.scenarios import Node, Scenario
from qgars_agent.lab import steer
from qgars_agent.lab.node.workload import Workload
from qgars_agent.lab.node.workloads.traces import Trace

WARM_UP = 4.0
LARGE_NODE = 64


@dataclass(frozen=True)
class Task:
    """One scenario's pods for one seed, under one arm."""

    scenario: str
    cpus: int
    seed: int
    arm: str
    workload: Workload
    image: Image

    @cached_property
    def path(self) -> Path:
        """Named by all that decides the result, so that a stale run is never used."""
        arm, here = ARMS[self.arm], Path(__file__).parent
        sources = [here / "run.py", here / "machine.py"]
        if arm.settings is not None:
            sources += [Path(steer.__file__), Path(qgars_agent.policy.__file__).parent]
        pods = [
            value.tobytes() if isinstance(value, np.ndarray) else repr(value)
            for pod in self.workload.pods
            for value in vars(pod).values()
        ]
        decisive = (pods, self.workload.end, repr(arm), *map(_source_code, sources))
        digest = hashlib.sha256(repr(decisive).encode()).hexdigest()[:12]
        name = f"{self.scenario}-{self.cpus}-{self.seed}-{self.arm}-{digest}.npz"
        return self.image.folder / "runs" / name

    def record(self) -> None:
        recording = run(self.image, self.workload, self.cpus, ARMS[self.arm])
        self.path.parent.mkdir(exist_ok=True)
        draft = self.path.with_suffix(".draft.npz")
        np.savez_compressed(draft, **vars(recording))
        draft.replace(self.path)

    def recording(self) -> Recording:
        with np.load(self.path) as arrays:
            return Recording(**arrays)


def plan(
    image: Image,
    scenarios: Mapping[str, Scenario],
    cpus: int | None,
    seeds: range,
    arms: Sequence[str],
    seconds: float,
    traces: Sequence[Trace],
) -> Iterator[Task]:
    """With no `cpus`, each scenario runs at its own size, and some for one seed on a large node."""
    for name, scenario in scenarios.items():
        large = scenario.on_64 if cpus in (None, LARGE_NODE) else ()
        sizes = {cpus or scenario.cpus: (seeds, scenario.arms)}
        if large:
            sizes[LARGE_NODE] = (seeds if cpus else seeds[:1], large)
        for count, (own_seeds, own_arms) in sizes.items():
            for seed in own_seeds:
                node = Node(np.random.default_rng(seed), count, WARM_UP + seconds, traces)
                workload = Workload(tuple(scenario.pods(node)), node.end, WARM_UP)
                for arm in dict.fromkeys(["kubelet", *(arms or own_arms)]):
                    yield Task(name, count, seed, arm, workload, image)


@cache
def _source_code(path: Path) -> bytes:
    return b"".join(file.read_bytes() for file in sorted(path.rglob("*.py")) or [path])
