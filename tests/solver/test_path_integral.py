"""At a fixed field, the sweep must sample the Suzuki-Trotter distribution of the one-hot spins."""

import math
from itertools import permutations, product

import numba
import numpy as np

from qgars_agent.solver.kernel import backlog
from qgars_agent.solver.kernel.sweep import Path, heat_at
from qgars_agent.solver.models import BacklogModel

SIZE = SLICES = 3
MODEL = BacklogModel([0.2, 0.1, 0.02], 0.5)
RHO = math.exp(-0.5)
T = 0.15


@numba.njit
def record(state, path, field, history):
    random = np.int64(1)
    heat = heat_at(T / RHO, field)  # the kernel works on H / ρ
    for step in range(len(history)):
        for p in range(SLICES):
            _, random = backlog._sweep(state, path, np.int64(p), state.size, heat, random, math.inf)
            for rank in range(SIZE):
                history[step] = history[step] * SIZE + int(path.items[p, rank])


def sampled(field, steps=400_000):
    def table(row):
        return np.tile(np.pad(row, (0, 16 - SIZE), constant_values=np.nan), (SLICES, 1)).astype("f")

    weight, slope = MODEL.backlog / 0.2, 0.2 / RHO
    distance = np.abs(np.arange(-16, 16))
    decay = np.where(distance, RHO ** (distance - 1.0), 0).astype("f")[None]
    fields = [slope * r + decay[0, 16 - r : 16 - r + SIZE] @ weight for r in range(SIZE)]
    state = backlog._State(
        weight, table(weight), table(fields), decay, 16, 16, SIZE, slope, RHO, 0.0
    )
    path = Path(table(np.arange(3.0)), np.empty(SIZE, np.intp), np.empty(2, np.int64))
    history = np.zeros(steps, np.int64)
    record(state, path, field, history)
    return np.bincount(history, minlength=SIZE ** (SIZE * SLICES)) / steps


def exact(field):
    coupling = -0.5 * math.log(math.tanh(field))
    weights = np.zeros(SIZE ** (SIZE * SLICES))
    for ring in product(permutations(range(SIZE)), repeat=SLICES):
        spins = 2 * np.eye(SIZE)[np.array(ring)] - 1
        aligned = (spins * np.roll(spins, 1, axis=0)).sum()
        energy = sum(MODEL.energy(np.array(order)) for order in ring)
        code = int("".join(map(str, np.ravel(ring))), SIZE)
        weights[code] = math.exp(coupling * aligned - energy / T)
    return weights / weights.sum()


def test_the_sweep_samples_the_path_integral():
    for field, other_field in [(1.5, 1.0), (1.0, 1.5)]:
        seen = sampled(field)
        assert np.abs(seen - exact(field)).sum() / 2 < 0.03
        assert np.abs(seen - exact(other_field)).sum() / 2 > 0.1
