import math
import threading
from itertools import combinations, permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qgars_agent.lab.solver_bench.contenders import anneal, long_run
from qgars_agent.lab.solver_bench.instances import instances, lowest_energy
from qgars_agent.solver.batch import rank_batch
from qgars_agent.solver.instance_file import read_instance
from qgars_agent.solver.models import BacklogModel, GeneralModel, ModelError
from qgars_agent.solver.search import Search
from qgars_agent.solver.sqa import solve

quick = settings(derandomize=True, deadline=None, database=None, max_examples=100)
ENDLESS = 2**32 - 1


def random_general(size, seed):
    return GeneralModel.checked(*np.random.default_rng(seed).random((3, size, size)))


def test_energy_is_the_papers_h_cost():
    # Ranked 4, 2, 1: 4 + 4 + 3 of delay, and (8/2 + 2/2 + 4/4) / 16 of interference.
    model = BacklogModel([1, 4, 2], math.log(2))
    assert model.energy(np.array([1, 2, 0])) == pytest.approx(11.375)
    assert model.general().energy(np.array([1, 2, 0])) == pytest.approx(11.375)


@pytest.mark.parametrize("scale", [0.01, 0.1, 1, 100])
def test_small_windows_reach_the_optimum(scale):
    models = [model for size in range(3, 9) for model in instances(size, scale, 50, seed=1)]
    optimal = [anneal(m, n).energy <= lowest_energy(m) * (1 + 1e-9) for n, m in enumerate(models)]
    assert np.mean(optimal) >= 0.99


@pytest.mark.parametrize("beta", [0.01, 0.5, 3])
@pytest.mark.parametrize("size", [3, 6])
def test_the_sort_is_optimal_from_the_bound_up_and_not_below(size, beta):
    bound = math.exp(-beta) * (1 - math.exp(-beta * (size - 2)))
    for drawn in instances(size, bound, 20, seed=2):
        model = BacklogModel(drawn.backlog, beta)
        assert model.energy(model.sorted_order()) == pytest.approx(lowest_energy(model), rel=1e-12)
    just_below = BacklogModel(np.array([1.0] * (size - 1) + [0]) * bound * 0.99, beta)
    assert anneal(just_below, 0).energy < just_below.energy(just_below.sorted_order())


@pytest.mark.parametrize(("size", "count"), [(16, 8), (100, 2)])
def test_defaults_come_within_a_thousandth_of_a_long_run(size, count):
    models = instances(size, 0.01, count, seed=3)
    assert np.mean([anneal(m, 0).energy / long_run(m, 0).energy for m in models]) <= 1.001


@quick
@given(
    st.lists(st.floats(0, 1) | st.sampled_from([0, 0.5, 1]), min_size=1, max_size=40),
    st.sampled_from([1e-300, 1e-6, 0.01, 1, 1e100]),
    st.sampled_from([1e-300, 1e-9, 0.05, 0.5, 10, 1e100]),
    st.integers(0, 2**64 - 1),
    st.booleans(),
)
def test_never_worse_than_the_sort_or_the_warm_start(values, scale, beta, seed, as_general):
    model = BacklogModel(np.array(values) * scale, beta)
    warm_start = solve(model, Search(1))
    form = model.general() if as_general else model
    order = solve(form, Search(seed, warm_start, sweeps=1, reads=1))
    assert sorted(order) == list(range(model.size))
    rivals = min(model.energy(warm_start), model.energy(model.sorted_order()))
    assert model.energy(order) <= rivals * (1 + 1e-12)


@pytest.mark.parametrize("model", [instances(40, 0.01, 1, 0)[0], random_general(20, 0)])
def test_the_seed_decides_the_answer(model):
    answers = [solve(model, Search(seed, sweeps=5, reads=1)).tolist() for seed in [7, 7, 8]]
    assert answers[0] == answers[1] != answers[2]


@pytest.mark.parametrize("size", [15, 16, 17, 33, 70])
def test_no_single_swap_improves_an_answer(size):
    """Would fail if an incremental energy change drifted from the true one."""
    for model in [instances(size, 0.01, 1, 0)[0], random_general(size, 0)]:
        order = solve(model, Search(sweeps=8, reads=1))
        energy = model.energy(order)
        for i, j in combinations(range(size), 2):
            swapped = order.copy()
            swapped[[i, j]] = order[[j, i]]
            assert model.energy(swapped) >= energy * (1 - 1e-6)


def test_equal_backlogs_keep_their_input_order():
    order = solve(BacklogModel([0.01, 0, 0.005] * 6, 0.5), Search(warm_start=np.arange(18)[::-1]))
    for remainder in range(3):
        assert order[order % 3 == remainder].tolist() == list(range(remainder, 18, 3))
    assert solve(BacklogModel([0] * 3, 0.5), Search(0, np.array([2, 0, 1]))).tolist() == [0, 1, 2]


@pytest.mark.parametrize("factor", [1e-100, 1, 1e50])
def test_asymmetric_models_with_diagonals_reach_the_optimum(factor):
    for seed in range(3):
        c, q, g = np.random.default_rng(seed).random((3, 6, 6))
        optimum = min(
            sum(c[p[r], r] + sum(g[r, s] * q[p[r], p[s]] for s in range(6)) for r in range(6))
            for p in permutations(range(6))
        )
        model = GeneralModel.checked(c * factor**2, q * factor, g * factor)
        assert anneal(model, 0).energy / factor**2 == pytest.approx(optimum)


@pytest.mark.parametrize(("name", "at_most"), [("nug12", 578), ("tai20a", 703482 * 1.01)])
def test_qaplib(qaplib, name, at_most):
    with (qaplib / f"qaplib_{name}.txt").open("rb") as file:
        assert anneal(read_instance(file), 0, reads=200).energy <= at_most


@pytest.mark.parametrize("model", [instances(256, 0.01, 1, 0)[0], random_general(256, 0)])
@pytest.mark.parametrize("limit", [0, 0.05])
def test_an_endless_search_ends_at_its_deadline(model, limit):
    answer = anneal(model, 0, sweeps=ENDLESS, reads=ENDLESS, time_limit=limit)
    assert answer.valid
    assert answer.energy <= model.energy(model.sorted_order())


def test_python_runs_while_the_kernel_does():
    model = instances(32, 0.01, 1, 0)[0]
    solver = threading.Thread(target=solve, args=(model, Search(reads=ENDLESS, time_limit=1)))
    solver.start()
    turns = 0
    while solver.is_alive():
        solver.join(0.001)
        turns += 1
    assert turns > 10


def test_a_batch_equals_single_solves():
    backlog = np.random.default_rng(0).random((6, 20)) * 0.02
    sizes, seeds = np.array([20, 0, 1, 7, 17, 2]), np.array([5, 4, 3, -2, 1, 0])
    backlog[3, 7:] = np.nan
    orders = rank_batch(np.asfortranarray(backlog), sizes, beta=0.5, seeds=seeds)
    for row, size, seed, order in zip(backlog, sizes, seeds.tolist(), orders.tolist(), strict=True):
        assert order[size:] == list(range(size, 20))
        if size:
            assert order[:size] == solve(BacklogModel(row[:size], 0.5), Search(seed)).tolist()


@pytest.mark.parametrize(
    ("row", "sizes", "message"),
    [
        ([1, 2], [3], "sizes must be"),
        ([1, 2], [-1], "sizes must be"),
        ([1, 2], [1, 1], "shape"),
        ([1, np.nan], [2], r"backlog\[0\]\[1\] is nan"),
    ],
)
def test_a_bad_batch_is_refused(row, sizes, message):
    with pytest.raises(ModelError, match=message):
        rank_batch(np.array([row], float), np.array(sizes), beta=0.5, seeds=np.array([0]))
