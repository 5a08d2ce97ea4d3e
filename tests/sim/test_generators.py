import numpy as np
import pytest

from qgars_agent.lab.sim.figures import mean_figure
from qgars_agent.lab.sim.generators import Batch, ShockedStream, draw_dags
from qgars_agent.lab.sim.workload import side_by_side


def draw(scenario, count):
    return side_by_side([scenario(np.random.default_rng(seed)) for seed in range(count)])


@pytest.mark.parametrize("width", range(1, 6))
def test_the_largest_antichain_is_the_width(width):
    size = 10
    subsets = (np.arange(2**size)[:, None] >> np.arange(size)) & 1
    for seed in range(10):
        _, edges = draw_dags(np.random.default_rng(seed), np.array([size]), np.array([width]))
        assert (edges[:, 0] < edges[:, 1]).all()
        reach = np.eye(size, dtype=int)
        reach[tuple(edges.T)] = 1
        before = (np.linalg.matrix_power(reach, size) > 0) & ~np.eye(size, dtype=bool)
        unordered = ((subsets @ before) * subsets).sum(axis=1) == 0
        assert subsets[unordered].sum(axis=1).max() == width


def test_batches_have_the_papers_shape():
    batch = draw(Batch(0), 300)
    assert set(np.bincount(batch.workflow)) == set(range(10, 51))
    heads = np.delete(batch.workflow, batch.edges[:, 1])
    assert set(np.bincount(heads)) == set(range(2, 9))
    assert (np.diff(batch.workflow[batch.edges]) == 0).all()
    assert (batch.duration == batch.predicted).all()


def test_volatility_changes_the_tail_and_not_the_load():
    calm, wild = draw(Batch(0), 1000), draw(Batch(1.5), 1000)
    assert (calm.predicted == wild.predicted).all()
    assert wild.duration.mean() == pytest.approx(calm.duration.mean(), rel=0.05)
    assert np.log(wild.duration / wild.predicted).std() == pytest.approx(1.5, rel=0.02)


@pytest.mark.parametrize("warm_up", [0, 500])
def test_the_shock_is_confined_to_its_steps(warm_up):
    stream = draw(ShockedStream(warm_up), 300)
    assert stream.duration.sum() / (900 * (1500 + warm_up)) == pytest.approx(0.7, rel=0.05)
    step = stream.release[stream.workflow] - warm_up
    error, shocked = np.log(stream.duration / stream.predicted), (step >= 300) & (step < 900)
    assert error[shocked].std() == pytest.approx(1.5, rel=0.03)
    assert error[~shocked].std() == pytest.approx(0.25, rel=0.03)
    down, up = stream.switch_time.reshape(-1, 2).T - warm_up
    assert 300 <= down.min() < down.max() < 900
    assert (up - down).sum() / (900 * 600) == pytest.approx(0.2, rel=0.1)


def test_the_interval_of_a_mean_is_the_textbook_one():
    values = np.random.default_rng(0).normal(5, 2, 400)
    low, high = mean_figure("x", values)["x_ci"]
    assert low < values.mean() < high
    assert high - low == pytest.approx(2 * 1.96 * 2 / 20, rel=0.15)
    assert mean_figure("x", values[:1]) == {"x": values[0], "x_ci": None}
