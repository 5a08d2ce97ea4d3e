"""One whole run of the solver benchmark."""

import os
import platform
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata

import llvmlite.binding

from qgars_agent.lab.solver_bench import measure
from qgars_agent.lab.solver_bench.contenders import outside_contenders
from qgars_agent.lab.solver_bench.instances import instances
from qgars_agent.lab.solver_bench.measure import Row
from qgars_agent.solver.models import Model
from qgars_agent.solver.sqa import warm_up


@dataclass(frozen=True)
class Plan:
    sizes: Sequence[int]
    scales: Sequence[float]
    instances: int
    outside_instances: int
    outside_up_to: int
    qaplib: Sequence[tuple[str, Model, float]]  # name, instance and optimum
    seed: int


def run(plan: Plan, progress: Callable[[str], None]) -> Row:
    warm_up()
    outside, missing = outside_contenders() if plan.outside_instances else ({}, {})
    results: Row = {"machine": _machine(), "seed": plan.seed, "not_run": missing}
    progress("gRPC round trip")
    results["round_trip"] = measure.round_trip(100 * plan.instances, plan.seed)
    results["comparison"] = []
    for size in plan.sizes:
        for scale in plan.scales:
            progress(f"K = {size}, largest backlog {scale:g}")
            models = instances(size, scale, plan.instances, plan.seed)
            rivals = outside if size <= plan.outside_up_to else {}
            rows = measure.compare(models, rivals, plan.outside_instances)
            results["comparison"] += [{"size": size, "scale": scale, **row} for row in rows]
    progress("brute force")
    results["brute_force"] = [
        measure.against_brute_force(scale, 25 * plan.instances, plan.seed) for scale in plan.scales
    ]
    results["qaplib"] = []
    for name, model, optimum in plan.qaplib:
        progress(f"QAPLIB {name!r}")
        results["qaplib"] += measure.in_one_second(name, model, optimum)
    return results


def _machine() -> Row:
    versions = {"python": platform.python_version()}
    for package in ["numba", "grpcio", "dwave-samplers", "openjij"]:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return {
        "cpu": llvmlite.binding.get_host_cpu_name(),
        "compiled_for": os.environ.get("NUMBA_CPU_NAME", "this CPU"),
        "cores": os.cpu_count(),
        "load_at_start": round(os.getloadavg()[0], 2),
        "versions": versions,
    }
