"""`qgars bench overhead`."""

import json
from dataclasses import asdict
from pathlib import Path

import click

from qgars_agent.cli.lab.options import (
    cgroup_mount_option,
    lab_errors,
    require_host,
    settings_option,
)

CHART_REQUEST_MILLIS = 250


@click.command("overhead")
@click.option(
    "--pods",
    "sizes",
    type=click.IntRange(3, 2000),
    multiple=True,
    default=(110, 1100),
    show_default=True,
    help="Repeatable. Each pod is a process.",
)
@click.option("--seconds", type=click.IntRange(2, 600), default=30, show_default=True)
@click.option(
    "--request",
    type=click.IntRange(10, 2000),
    default=CHART_REQUEST_MILLIS,
    show_default=True,
    help="The CPU request of the agent's pod, in millicores. The default is the chart's.",
)
@settings_option
@cgroup_mount_option
def command(
    sizes: tuple[int, ...], seconds: int, request: int, settings: dict[str, str], cgroup_root: Path
) -> None:
    """Measure the agent's epoch time, CPU and memory on a crowded node. Prints JSON lines.

    The agent runs at its fastest pace, unless `--set adaptive_epoch=true` gives it its own. With
    `light_first`, one of the services is heavy, so that a pod is behind.
    """
    from qgars_agent.config.model import Settings
    from qgars_agent.lab.node.arms import Arm
    from qgars_agent.lab.node.overhead import overhead
    from qgars_agent.lab.node.real import real_node
    from qgars_agent.lab.node.scenarios import Scenario
    from qgars_agent.lab.node.workloads.synthetic import crowd

    arm = Arm("Q-GARS", {"adaptive_epoch": "false"} | settings)
    one_heavy = Settings.model_validate(settings).light_first
    with lab_errors(), real_node(require_host(cgroup_root)) as node:
        for pods in sizes:
            workload = Scenario(crowd(pods, one_heavy=one_heavy)).build(seed=0, seconds=seconds)
            outcome = node.run(workload, arm, lambda done, trust: None, request)
            click.echo(json.dumps(asdict(overhead(pods, outcome))))
