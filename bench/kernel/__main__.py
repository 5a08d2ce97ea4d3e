"""`make bench-kernel`."""

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing.queues import SimpleQueue
from pathlib import Path

import click

from bench.kernel.arms import ARMS
from bench.kernel.figures import summarise
from bench.kernel.image import build_image
from bench.kernel.plan import Task, plan
from bench.kernel.report import publish
from bench.kernel.scenarios import SCENARIOS
from qgars_agent.cli.lab.options import lab_errors
from qgars_agent.lab.node.workloads.traces import read_trace

CACHE = Path(__file__).resolve().parents[2] / ".cache" / "kernel"
_PATH = click.Path(path_type=Path)


@click.command(context_settings={"show_default": True})
@click.option("--scenario", "names", type=click.Choice(list(SCENARIOS)), multiple=True)
@click.option("--arm", "arms", type=click.Choice(list(ARMS)), multiple=True)
@click.option("--cpus", type=click.IntRange(2, 64), help="Default: each scenario's own.")
@click.option("--seed", type=click.IntRange(0), default=901, help="The first.")
@click.option("--seeds", type=click.IntRange(1), default=3, help="How many.")
@click.option("--seconds", type=click.IntRange(2, 120), default=16, help="Measured, in each run.")
@click.option("--trace", "traces", type=_PATH, multiple=True, help="For the scenario `traces`.")
@click.option("--kernel", default="6.12", help="A series that apt offers.")
@click.option("--cache", type=_PATH, default=CACHE, help="Kernels and finished runs.")
@click.option("--out", type=_PATH, default="results", help="For the table, JSON and plot.")
def main(
    names: tuple[str, ...],
    arms: tuple[str, ...],
    cpus: int | None,
    seed: int,
    seeds: int,
    seconds: int,
    traces: tuple[Path, ...],
    kernel: str,
    cache: Path,
    out: Path,
) -> None:
    """Measure latency on many CPUs, under a stock kernel and real cgroup v2."""
    scenarios = {name: SCENARIOS[name] for name in names or SCENARIOS}
    if not traces and "traces" in scenarios:
        del scenarios["traces"]
        if names:
            raise click.UsageError("the scenario `traces` needs --trace FILE")
        click.echo("Left out: the scenario `traces`, which needs --trace FILE.", err=True)
    with lab_errors():
        replayed = list(map(read_trace, traces))
        click.echo(f"Preparing Linux {kernel}.", err=True)
        image = build_image(kernel, cache.resolve())
        tasks = list(
            plan(image, scenarios, cpus, range(seed, seed + seeds), arms, seconds, replayed)
        )
        _record(tasks)
        click.echo(publish(summarise(tasks), image.release, out), nl=False)


def _record(tasks: list[Task]) -> None:
    # The longest go first, so that no core is left with one of them at the end.
    missing = sorted((task for task in tasks if not task.path.exists()), key=lambda t: -t.cpus)
    kept, began = len(tasks) - len(missing), time.monotonic()
    click.echo(f"{len(tasks)} runs, of which {kept} are kept from before.", err=True)
    cores = os.sched_getaffinity(0)
    free: SimpleQueue[int] = multiprocessing.SimpleQueue()
    for core in cores:
        free.put(core)
    pool = ProcessPoolExecutor(len(cores), initializer=_take_a_core, initargs=(free,))
    try:
        running = {pool.submit(task.record): task for task in missing}
        for count, finished in enumerate(as_completed(running), kept + 1):
            finished.result()
            task, minutes = running[finished], (time.monotonic() - began) / 60
            what = f"{task.scenario}, {task.cpus} CPUs, seed {task.seed}, {task.arm}"
            click.echo(f"{count}/{len(tasks)} after {minutes:.1f} min: {what}", err=True)
    finally:
        pool.shutdown(cancel_futures=True)


def _take_a_core(free: "SimpleQueue[int]") -> None:
    """QEMU's two threads take turns, which is a third faster on one core."""
    os.sched_setaffinity(0, {free.get()})


if __name__ == "__main__":
    main()
