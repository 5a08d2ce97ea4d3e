"""The measurements. Each returns rows that are ready for JSON."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from qgars_agent.lab.solver_bench import contenders
from qgars_agent.lab.solver_bench.contenders import CLASSICAL, LONG_RUN, SORT, SQA, Contender
from qgars_agent.lab.solver_bench.instances import BETA, instances, lowest_energy
from qgars_agent.solver.client import SolverClient
from qgars_agent.solver.models import BacklogModel, Model

Row = dict[str, Any]

_SAME = 1e-9  # relative difference below which two energies count as equal
_QAP_SEEDS = 5
_START_TIMEOUT_SECONDS = 120.0


def compare(
    models: list[BacklogModel], outside: Mapping[str, Contender], outside_count: int
) -> list[Row]:
    """One row a solver. A gap is to the lowest energy that any of them found for that instance."""
    ours: dict[str, Contender] = {
        SORT: contenders.sort,
        SQA: contenders.anneal,
        CLASSICAL: contenders.classical_at_equal_time(models),
        LONG_RUN: contenders.long_run,
    }
    answers = {
        name: [
            run(model, n)
            for n, model in enumerate(models if name in ours else models[:outside_count])
        ]
        for name, run in {**ours, **outside}.items()
    }
    energies = {name: np.array([a.energy for a in found]) for name, found in answers.items()}
    best = energies[SORT].copy()
    for energy in energies.values():
        best[: len(energy)] = np.minimum(best[: len(energy)], energy)
    rows = []
    for name, energy in energies.items():
        count = len(energy)
        over_sqa = energy / energies[SQA][:count] - 1
        rows.append(
            {
                "solver": name,
                "instances": count,
                "median_seconds": float(np.median([a.seconds for a in answers[name]])),
                "valid": sum(a.valid for a in answers[name]),
                "mean_gap": float((energy / best[:count] - 1).mean()),
                "mean_gap_to_long_run": float((energy / energies[LONG_RUN][:count] - 1).mean()),
                "lower_than_sqa": int((over_sqa < -_SAME).sum()),
                "higher_than_sqa": int((over_sqa > _SAME).sum()),
            }
        )
    return rows


def against_brute_force(scale: float, count: int, seed: int) -> Row:
    """How often SQA and a sort reach the optimum at K = 8."""
    found = {SQA: 0, SORT: 0}
    for n, model in enumerate(instances(8, scale, count, seed)):
        optimum = lowest_energy(model) * (1 + _SAME)
        found[SQA] += contenders.anneal(model, n).energy <= optimum
        found[SORT] += contenders.sort(model, n).energy <= optimum
    return {"scale": scale, "instances": count, "optimal": found}


def in_one_second(name: str, model: Model, optimum: float) -> list[Row]:
    def energies(slices: int) -> list[float]:
        return [
            contenders.anneal(model, seed, slices, reads=2**32, time_limit=1.0).energy
            for seed in range(_QAP_SEEDS)
        ]

    found = {SORT: [contenders.sort(model, 0).energy], SQA: energies(4), CLASSICAL: energies(1)}
    return [
        {"instance": name, "solver": solver, "optimum": optimum, "energies": energy}
        for solver, energy in found.items()
    ]


def round_trip(calls: int, seed: int) -> Row:
    """The agent's client against a real sidecar, at K = 32 and a scale that needs the anneal.

    An empty health check after each call shows what gRPC and the machine cost by themselves.
    """
    with tempfile.TemporaryDirectory() as folder:
        address = f"unix:{folder}/solver.sock"
        command = [sys.executable, "-m", "qgars_agent", "solver", "--preload", "--listen", address]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as sidecar:
            client = SolverClient(address)
            try:
                give_up = time.monotonic() + _START_TIMEOUT_SECONDS
                while not client.healthy(1.0):
                    if sidecar.poll() is not None or time.monotonic() > give_up:
                        raise OSError(f"the sidecar did not start on {address}")
                    time.sleep(0.1)
                ranks, checks = [], []
                for n, model in enumerate(instances(32, 0.01, calls, seed)):
                    started = time.perf_counter()
                    client.rank(model.backlog, beta=BETA, seed=n, warm_start=None, timeout=30.0)
                    answered = time.perf_counter()
                    client.healthy(30.0)
                    checks.append(time.perf_counter() - answered)
                    ranks.append(answered - started)
            finally:
                client.close()
                sidecar.terminate()
    return {"size": 32, "calls": calls, "rank": _spread(ranks), "health_check": _spread(checks)}


def _spread(seconds: list[float]) -> Row:
    return {f"p{n}_seconds": float(np.percentile(seconds, n)) for n in [50, 99]}
