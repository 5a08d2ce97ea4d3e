"""`qgars bench overhead`."""

import json
from dataclasses import asdict
from pathlib import Path

import click

from qgars_agent.cli.lab_options import cgroup_mount_option, lab_errors, require_host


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
@cgroup_mount_option
def command(sizes: tuple[int, ...], seconds: int, cgroup_root: Path) -> None:
    """Measure the agent's epoch time, CPU and memory on a crowded node. Prints JSON lines."""
    from qgars_agent.lab.node.arms import Arm
    from qgars_agent.lab.node.overhead import overhead
    from qgars_agent.lab.node.real import real_node
    from qgars_agent.lab.node.scenarios import Scenario
    from qgars_agent.lab.node.workloads.synthetic import crowd

    every_epoch = Arm("Q-GARS at its fastest pace", {"adaptive_epoch": "false"})
    with lab_errors(), real_node(require_host(cgroup_root)) as node:
        for pods in sizes:
            workload = Scenario(crowd(pods)).build(seed=0, seconds=seconds)
            outcome = node.run(workload, every_epoch, lambda done, trust: None)
            click.echo(json.dumps(asdict(overhead(pods, outcome))))
