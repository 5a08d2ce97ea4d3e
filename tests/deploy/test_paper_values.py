"""values-paper.yaml against a real sidecar."""

from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import yaml

from qgars_agent.solver.client import SolverClient
from qgars_agent.solver.models import BacklogModel
from tests.deploy.render import render, settings_of, spec_of
from tests.deploy.tools import CHART
from tests.support.kubelet import FakeKubelet
from tests.support.plain_node import PlainNode
from tests.support.processes import free_address, running_agent, running_solver

PAPER = CHART / "values-paper.yaml"


def test_the_charts_sidecar_anneals_windows_at_the_papers_scale():
    objects = render("-f", PAPER)
    settings, rng = settings_of(objects), np.random.default_rng(0)
    command, listen, _socket, *flags = spec_of(objects)["containers"][1]["args"]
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


@contextmanager
def contended_node(folder, **settings):
    """A real agent, and a sidecar that loads its annealer only when a window needs it."""
    node = PlainNode(folder / "cgroup")
    node.add_contenders()
    for number, use in enumerate([0.001, 0.01, 0.05]):
        node.add(f"light-{number}", 100, use=use, wait=0.1 + 3 * use, role="service")
    with (
        FakeKubelet(node.pod_list()) as kubelet,
        node.running(),
        running_solver(free_address()) as solver,
        running_agent(
            node.root, kubelet.url, folder / "state", solver.address, **settings
        ) as agent,
    ):
        yield agent, solver


def test_an_agent_with_the_papers_settings_needs_the_annealer(tmp_path):
    settings = yaml.safe_load(PAPER.read_text(encoding="utf-8"))["settings"]
    with contended_node(tmp_path, **settings) as (_, solver):
        solver.wait_until(lambda: "annealer loaded" in solver.log, 120)


def test_an_agent_with_light_first_alone_does_not(tmp_path):
    with contended_node(tmp_path, light_first=True, solve_period=0.1) as (agent, solver):

        def answers():
            return agent.metric("solve_seconds_count") - agent.metric("solver_fallbacks_total")

        agent.wait_until(lambda: answers() >= 15, 120)
        assert "llvmlite" not in Path(f"/proc/{solver.process.pid}/maps").read_text()
