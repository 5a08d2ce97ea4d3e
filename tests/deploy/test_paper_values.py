"""values-paper.yaml against a real sidecar."""

from contextlib import closing

import numpy as np
import yaml

from qgars_agent.solver.client import SolverClient
from qgars_agent.solver.models import BacklogModel
from tests.deploy.render import pod_spec, settings_of
from tests.deploy.tools import CHART
from tests.support.kubelet import FakeKubelet
from tests.support.plain_node import PlainNode
from tests.support.processes import free_address, running_agent, running_solver

PAPER = CHART / "values-paper.yaml"


def test_the_charts_sidecar_anneals_windows_at_the_papers_scale():
    spec = pod_spec("-f", PAPER)
    settings, rng = settings_of(spec), np.random.default_rng(0)
    command, listen, _socket, *flags = spec["containers"][1]["args"]
    assert (command, listen) == ("solver", "--listen")

    with (
        running_solver(free_address(), flags=flags) as solver,
        closing(SolverClient(solver.address)) as client,
    ):
        assert "annealer loaded" in solver.log
        for size in range(4, settings.window + 1):
            pressures = np.sort(rng.uniform(0.01, 1, size))[::-1]
            window = pressures / pressures[0] * settings.rank_scale
            order = client.rank(window, beta=settings.beta, seed=0, warm_start=None, timeout=60)
            model = BacklogModel(window, settings.beta)
            assert model.energy(order) < model.energy(model.sorted_order()), size


def test_an_agent_with_the_papers_settings_sends_windows_that_need_annealing(tmp_path):
    """This sidecar does not preload, so only such a window can make it load the annealer."""
    settings = yaml.safe_load(PAPER.read_text(encoding="utf-8"))["settings"]
    node = PlainNode(tmp_path / "cgroup")
    node.add_contenders()
    for number, wait in enumerate([0.1, 0.15, 0.25]):
        node.add(f"light-{number}", 100, use=0.05, wait=wait, role="service")
    with (
        FakeKubelet(node.pod_list()) as kubelet,
        node.running(),
        running_solver(free_address()) as solver,
        running_agent(node.root, kubelet.url, tmp_path / "state", solver.address, **settings),
    ):
        solver.wait_until(lambda: "annealer loaded" in solver.log, 120)
