"""The agent process, from start-up checks to the last restore."""

import gc
import sys
import time
from contextlib import ExitStack

import structlog

from qgars_agent.agent.controller import Controller
from qgars_agent.agent.loop import Loop
from qgars_agent.agent.ranker import SidecarRanker
from qgars_agent.agent.stop_signals import StopSignals
from qgars_agent.cgroups.cgroupfs import raise_descriptor_limit
from qgars_agent.cgroups.journal import Journal, current_boot_id
from qgars_agent.cgroups.layout import require_cgroup_v2
from qgars_agent.cgroups.leftovers import load_journal
from qgars_agent.cgroups.lock import node_lock
from qgars_agent.cgroups.reconciler import Reconciler
from qgars_agent.config.model import Settings
from qgars_agent.gauges.scraper import GaugeScraper
from qgars_agent.kube.events import EventPoster
from qgars_agent.kube.feed import PodFeed
from qgars_agent.kube.pause import PauseWatch
from qgars_agent.policy.pace import Pace, epoch_seconds
from qgars_agent.policy.ranking.window import rank_by_sort
from qgars_agent.solver.client import SolverClient
from qgars_agent.telemetry.metrics import Metrics
from qgars_agent.telemetry.problems import Problems
from qgars_agent.telemetry.server import serving
from qgars_agent.telemetry.status import VERSION

log = structlog.get_logger()


class DaemonError(Exception):
    pass


def run_daemon(settings: Settings) -> None:
    stop = StopSignals()
    require_cgroup_v2(settings.cgroup_root)
    raise_descriptor_limit()
    # Bounds how long a background thread can hold up an epoch.
    sys.setswitchinterval(0.001)
    metrics = Metrics(settings, time.monotonic())
    with ExitStack() as stack:
        stack.enter_context(node_lock(settings.cgroup_root, settings.state_dir))
        loop, controller, sidecar = _assemble(settings, metrics, stack)
        log.info("started", version=VERSION, mode=settings.mode, root=str(settings.cgroup_root))
        # Start-up objects live for ever, and walking them would stall an epoch.
        gc.freeze()
        try:
            while True:
                started, cpu_before = time.monotonic(), time.thread_time()
                period = loop.epoch(started)
                metrics.epoch_seconds.observe(time.monotonic() - started)
                metrics.epoch_cpu_seconds.observe(time.thread_time() - cpu_before)
                if sidecar:
                    sidecar.consult(started, period)
                wait = max(started + period - time.monotonic(), period / 4)
                if stop.wait(wait):
                    break
        finally:
            restored = controller.restore(time.monotonic())
            log.info("stopped", restored=restored)
    if not restored:
        raise DaemonError("some values could not be restored; run `qgars restore` to try again")


def _assemble(
    settings: Settings, metrics: Metrics, stack: ExitStack
) -> tuple[Loop, Controller, SidecarRanker | None]:
    problems = Problems(metrics)
    reconciler = _recover(settings, problems, stack)
    try:
        feed = PodFeed(settings, metrics.count_error)
        pause = PauseWatch(settings, metrics.count_error)
        events = EventPoster(settings, metrics.count_error)
        sidecar = None
        if settings.ranker == "solver":
            client = SolverClient(settings.solver)
            stack.callback(client.close)
            sidecar = SidecarRanker(client, settings, metrics, events)
    except ValueError as error:
        raise DaemonError(str(error)) from None
    try:
        stack.enter_context(serving(metrics, settings))
    except OSError as error:
        raise DaemonError(f"cannot listen on {settings.metrics_address}: {error}") from None
    gauges = GaugeScraper(epoch_seconds(settings, Pace.STEADY), metrics.count_error)
    for worker in (events, feed, pause, gauges):
        worker.start()
        stack.callback(worker.stop)
    controller = Controller(settings, reconciler, sidecar or rank_by_sort, gauges, metrics)
    stack.callback(controller.tracker.close)
    return Loop(settings, controller, feed, pause, events, metrics, problems), controller, sidecar


def _recover(settings: Settings, problems: Problems, stack: ExitStack) -> Reconciler:
    """Undo an earlier run before anything else can fail. The loop retries what is refused."""
    journal = Journal(settings.state_dir, current_boot_id())
    condition = load_journal(settings.cgroup_root, journal)
    reconciler = Reconciler(settings.cgroup_root, journal, problems)
    stack.callback(reconciler.close)
    if (restored := reconciler.restore(time.monotonic())) or condition == "corrupt":
        log.warning("undid an earlier run", values=len(restored), journal=condition)
    return reconciler
