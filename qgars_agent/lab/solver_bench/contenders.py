"""Each solver in the table, as a function from a model and a seed to a timed answer."""

import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from qgars_agent.solver.kernel.schedule import Effort, backlog_schedule
from qgars_agent.solver.models import Model
from qgars_agent.solver.qubo import build_qubo, is_permutation, repair
from qgars_agent.solver.sampler import SamplerError, load_sampler, sample_bits, to_bqm
from qgars_agent.solver.search import Search
from qgars_agent.solver.sqa import solve

SQA, SORT, CLASSICAL, LONG_RUN = "SQA", "Sort", "Classical", "SQA, 1,000 times longer"

# Each runs its default 1,000 sweeps on the QUBO in units of its penalty. The temperatures are the
# best of a small grid at K = 16 among those that always gave a permutation.
OUTSIDE_SAMPLERS: dict[str, tuple[str, dict[str, Any]]] = {
    "OpenJij SQA": ("openjij:SQASampler", {"beta": 30.0, "gamma": 1.0, "sparse": False}),
    "D-Wave annealing": ("dwave.samplers:SimulatedAnnealingSampler", {}),
    "D-Wave path integral": (
        "dwave.samplers:PathIntegralAnnealingSampler",
        {"beta_range": (2, 30)},
    ),
    "D-Wave tabu": ("dwave.samplers:TabuSampler", {"timeout": 100}),
}


@dataclass(frozen=True)
class Answer:
    seconds: float
    energy: float
    valid: bool


Contender = Callable[[Model, int], Answer]


def sort(model: Model, seed: int) -> Answer:
    started = time.perf_counter()
    order = model.sorted_order()
    return Answer(time.perf_counter() - started, model.energy(order), True)


def anneal(model: Model, seed: int, slices: int = Effort().slices, **search: Any) -> Answer:
    started = time.perf_counter()
    order = solve(model, Search(seed, **search), slices)
    seconds = time.perf_counter() - started
    return Answer(seconds, model.energy(order), sorted(order) == list(range(model.size)))


def long_run(model: Model, seed: int) -> Answer:
    return anneal(model, seed, sweeps=1000 * _default_sweeps(model.size))


def classical_at_equal_time(models: Sequence[Model]) -> Contender:
    """The same kernel with one slice and no coupling, and as many sweeps as fill SQA's time."""

    def median_seconds(contender: Contender) -> float:
        return statistics.median(contender(model, 0).seconds for model in models)

    default = _default_sweeps(models[0].size)
    sweeps = Effort().slices * default
    for _ in range(4):
        ratio = median_seconds(anneal) / median_seconds(partial(anneal, slices=1, sweeps=sweeps))
        sweeps = min(max(round(sweeps * ratio), default), 16 * default)
    return partial(anneal, slices=1, sweeps=sweeps)


def outside_contenders() -> tuple[dict[str, Contender], dict[str, str]]:
    """The samplers that are installed, and for each of the others the reason why it is not run."""
    found: dict[str, Contender] = {}
    missing = {}
    for name, (path, options) in OUTSIDE_SAMPLERS.items():
        try:
            found[name] = partial(_sample, load_sampler(path), options)
        except SamplerError as error:
            missing[name] = str(error)
    return found, missing


def _sample(sampler: Any, options: dict[str, Any], model: Model, seed: int) -> Answer:
    """Building the QUBO and repairing the sample are not timed, and the repair knows no sort."""
    bqm = to_bqm(build_qubo(model))
    started = time.perf_counter()
    samples = sampler.sample(bqm, seed=seed + 1, **options)
    seconds = time.perf_counter() - started
    bits = sample_bits(samples.truncate(1), model.size)[0]
    order = repair(bits, np.arange(model.size))
    return Answer(seconds, model.energy(order), is_permutation(bits))


def _default_sweeps(size: int) -> int:
    return int(backlog_schedule(size, Effort(), 1.0).sweeps)
