"""Any dimod sampler as a solver, quantum hardware included."""

import threading
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qgars_agent.solver.models import Model, Order
from qgars_agent.solver.qubo import Qubo, build_qubo, repair
from qgars_agent.solver.search import Search


class SamplerError(Exception):
    """The sampler cannot be used. The message says why."""


def load_sampler(name: str) -> Any:
    """Construct `MODULE:CLASS`. A function that returns a sampler will do as well."""
    module, _, attribute = name.partition(":")
    if not module or not attribute:
        raise SamplerError(f"the sampler {name!r} is not of the form MODULE:CLASS")
    try:
        import_module("dimod")
    except ImportError:
        raise SamplerError("samplers need dimod: install qgars-agent[samplers]") from None
    try:
        sampler = getattr(import_module(module), attribute)()
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise SamplerError(f"cannot load the sampler {name!r}: {cause}") from None
    if not (hasattr(sampler, "sample") and hasattr(sampler, "parameters")):
        raise SamplerError(f"{name!r} is no dimod sampler: it lacks `sample` or `parameters`")
    return sampler


def to_bqm(qubo: Qubo) -> Any:
    """The QUBO in units of its penalty, so that one set of temperatures suits every scale."""
    import dimod

    couplings = (qubo.heads, qubo.tails, qubo.couplings / qubo.penalty)
    return dimod.BinaryQuadraticModel.from_numpy_vectors(
        qubo.linear / qubo.penalty, couplings, qubo.offset / qubo.penalty, dimod.BINARY
    )


def sample_bits(samples: Any, size: int) -> NDArray[np.bool_]:
    """A sample set as an array indexed by sample, item and rank."""
    columns = [samples.variables.index(variable) for variable in range(size * size)]
    bits: NDArray[np.bool_] = samples.record.sample[:, columns] > 0
    return bits.reshape(-1, size, size)


class SamplerSolver:
    """Keeps the best of the repaired samples, the sort and the warm start."""

    def __init__(self, name: str, options: Mapping[str, Any]) -> None:
        self._sampler = load_sampler(name)
        self._options = options
        self._one_at_a_time = threading.Lock()
        if unknown := sorted(set(options) - set(self._sampler.parameters)):
            known = ", ".join(sorted(self._sampler.parameters)) or "none"
            raise SamplerError(f"{name!r} has no option {unknown[0]!r}; it takes: {known}")

    def __call__(self, model: Model, search: Search) -> Order:
        bqm = to_bqm(build_qubo(model))
        # Some samplers take a seed of 0 as a wish for a random one.
        asked = {
            "seed": search.seed % (2**31 - 1) + 1,
            "num_sweeps": search.sweeps,
            "num_reads": search.reads,
        }
        options = {key: n for key, n in asked.items() if n and key in self._sampler.parameters}
        with self._one_at_a_time:
            samples = self._sampler.sample(bqm, **{**options, **self._options}).truncate(100)
        by_sort = model.sorted_order()
        orders = search.known_orders(model)
        orders += [repair(bits, by_sort) for bits in sample_bits(samples, model.size)]
        return min(orders, key=model.energy)
