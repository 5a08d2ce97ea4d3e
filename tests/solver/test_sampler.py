import numpy as np
import pytest

from qgars_agent.solver.models import BacklogModel
from qgars_agent.solver.sampler import SamplerError, SamplerSolver, sample_bits
from qgars_agent.solver.search import Search
from qgars_agent.solver.sqa import solve

dimod = pytest.importorskip("dimod")
pytest.importorskip("dwave.samplers")

MODEL = BacklogModel(np.random.default_rng(0).random(8) * 0.01, 0.5)


@pytest.mark.parametrize(
    "name", ["SimulatedAnnealingSampler", "PathIntegralAnnealingSampler", "RandomSampler"]
)
def test_samples_become_orders_that_beat_the_sort(name):
    solver, search = SamplerSolver(f"dwave.samplers:{name}", {}), Search(sweeps=100, reads=5)
    order = solver(MODEL, search)
    assert sorted(order) == list(range(8))
    assert MODEL.energy(order) < MODEL.energy(MODEL.sorted_order())
    assert solver(MODEL, search).tolist() == order.tolist()


def test_a_poor_sampler_falls_back_on_the_warm_start_or_the_sort():
    solver, best = SamplerSolver("dimod:NullSampler", {}), solve(MODEL, Search())
    assert solver(MODEL, Search()).tolist() == MODEL.sorted_order().tolist()
    assert solver(MODEL, Search(warm_start=best)).tolist() == best.tolist()


def test_variables_may_come_back_in_any_order():
    samples = dimod.SampleSet.from_samples({3: 0, 1: 1, 0: 0, 2: 0}, "BINARY", 0, sort_labels=False)
    assert sample_bits(samples, 2).tolist() == [[[False, True], [False, False]]]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("no_such_module:Sampler", {}, "No module named"),
        ("dimod:NoSuchSampler", {}, "has no attribute"),
        ("builtins:dict", {}, "is no dimod sampler"),
        ("dwave.samplers:TabuSampler", {"sweeps": 1}, "no option 'sweeps'; it takes: .*timeout"),
    ],
)
def test_unusable_samplers(name, options, message):
    with pytest.raises(SamplerError, match=message):
        SamplerSolver(name, options)
