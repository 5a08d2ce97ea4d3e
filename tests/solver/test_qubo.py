import io
import json
from itertools import permutations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from qgars_agent.solver.models import BacklogModel, GeneralModel, ModelError
from qgars_agent.solver.qubo import build_qubo, is_permutation, penalty, repair

quick = settings(derandomize=True, deadline=None, database=None, max_examples=40)
values = st.sampled_from([0.0, 1.0]) | st.floats(1e-3, 1)
sizes = st.integers(1, 4)
backlog_models = st.builds(
    lambda backlog, scale, beta: BacklogModel(np.array(backlog) * scale, beta),
    st.lists(values, min_size=1, max_size=4),
    st.sampled_from([0.01, 1, 100]),
    st.sampled_from([1e-3, 0.5, 5]),
)
general_models = sizes.flatmap(lambda n: arrays(float, (3, n, n), elements=values)).map(
    lambda m: GeneralModel.checked(m[0], m[1], m[2] * 50)
)


def energies(qubo, x):
    matrix = np.diag(qubo.linear)
    matrix[qubo.heads, qubo.tails] = qubo.couplings
    return qubo.offset + (x @ matrix * x).sum(axis=-1)


def minima_are_permutations(qubo, size):
    states = (np.arange(2**size**2)[:, None] >> np.arange(size**2)) & 1
    energy = energies(qubo, states.astype(float))
    lowest = states[energy <= energy.min() + 1e-9 * qubo.penalty]
    return all(is_permutation(x.reshape(size, size) > 0) for x in lowest)


def papers_penalty(model):
    others = model.interference.sum(axis=1) - model.interference.diagonal()
    return (model.cost.max(axis=1) + others).max()


def test_every_state_has_the_papers_energy():
    q, beta, size = np.array([1.0, 4, 2]), 0.7, 3
    weight = 4 * 3 + (4 + 8) / 16
    qubo = build_qubo(BacklogModel(q, beta))
    assert qubo.penalty == pytest.approx(weight)
    for bits in product([0, 1], repeat=9):
        x = np.reshape(bits, (3, 3))
        cost = sum(q[v] * (r + 1) * x[v, r] for v, r in np.ndindex(3, 3)) + sum(
            np.exp(-beta * (r - s)) * q[v] * q[u] / 16 * x[v, r] * x[u, s]
            for v, u, r, s in product(range(size), repeat=4)
            if v != u and s < r
        )
        broken = ((x.sum(axis=0) - 1) ** 2).sum() + ((x.sum(axis=1) - 1) ** 2).sum()
        assert energies(qubo, x.ravel()) == pytest.approx(cost + weight * broken)


@quick
@given(backlog_models | general_models)
def test_permutations_have_the_kernels_energy(model):
    qubo = build_qubo(model)
    for order in map(np.array, permutations(range(model.size))):
        x = np.eye(model.size)[order].T.ravel()
        assert energies(qubo, x) == pytest.approx(model.energy(order), abs=1e-9)


@quick
@given(backlog_models | general_models)
def test_every_minimum_is_a_permutation(model):
    assert minima_are_permutations(build_qubo(model), model.size)


@quick
@given(backlog_models.filter(lambda model: model.backlog.any()))
def test_the_penalty_is_the_papers_on_its_own_models(model):
    assert penalty(model.general()) == pytest.approx(papers_penalty(model.general()))


@pytest.mark.parametrize(
    "model",
    [
        BacklogModel([0, 0, 0], 0.5).general(),
        GeneralModel(np.zeros((3, 3)), 1 - np.eye(3), 5 * (1 - np.eye(3))),
    ],
    ids=["nothing queued", "g above 1"],
)
def test_where_the_papers_penalty_is_too_small(model):
    assert not minima_are_permutations(build_qubo(model, papers_penalty(model)), 3)
    assert minima_are_permutations(build_qubo(model), 3)


@quick
@given(sizes.flatmap(lambda n: arrays(bool, (n, n))))
def test_any_sample_is_repaired(bits):
    assert sorted(repair(bits, np.arange(len(bits)))) == list(range(len(bits)))


def test_repair_keeps_what_is_valid():
    order = np.array([2, 0, 3, 1])
    bits = np.eye(4, dtype=bool)[order].T
    assert repair(bits, np.arange(4)).tolist() == [2, 0, 3, 1]
    bits[3] = bits[2]
    assert repair(bits, np.array([3, 2, 1, 0])).tolist() == [3, 0, 2, 1]


@pytest.mark.parametrize("size", [1, 20])
def test_dimod_loads_the_export(size):
    dimod = pytest.importorskip("dimod")
    model, text = BacklogModel(np.random.default_rng(0).random(size), 0.5), io.StringIO()
    build_qubo(model).write_json(text)
    bqm = dimod.BinaryQuadraticModel.from_serializable(json.loads(text.getvalue()))
    order = np.random.default_rng(0).permutation(size)
    sample = {v * size + r: int(order[r] == v) for v, r in np.ndindex(size, size)}
    assert bqm.energy(sample) == pytest.approx(model.energy(order))


def test_an_oversized_qubo_is_refused():
    with pytest.raises(ModelError, match="at most 100 items"):
        build_qubo(BacklogModel([1] * 101, 0.5))
