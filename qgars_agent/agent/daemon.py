"""The loop's life, from putting it together to the last restore."""

import gc
import os
import sys
import time
from contextlib import ExitStack
from typing import NamedTuple, TextIO, cast

import structlog

from qgars_agent.agent.controller import Controller
from qgars_agent.agent.handover import Handover
from qgars_agent.agent.historian import Historian
from qgars_agent.agent.log_queue import LogQueue
from qgars_agent.agent.loop import Loop
from qgars_agent.agent.ranker import SidecarRanker
from qgars_agent.agent.settings_watch import SettingsWatch
from qgars_agent.agent.stop_signals import StopSignals
from qgars_agent.agent.watchdog.heartbeat import BEAT, FAREWELL, REFUSED, EarlierLoops, send
from qgars_agent.cgroups.journal import Journal, JournalError, current_boot_id
from qgars_agent.cgroups.leftovers import load_journal
from qgars_agent.cgroups.reconciler import Reconciler
from qgars_agent.config.in_force import InForce
from qgars_agent.config.model import Settings
from qgars_agent.gauges.scraper import GaugeScraper
from qgars_agent.history.store import HistoryStore
from qgars_agent.kube.events import EventPoster
from qgars_agent.kube.feed import PodFeed
from qgars_agent.kube.pause import PauseWatch
from qgars_agent.kube.pause_record import PauseRecord
from qgars_agent.policy.pace import Pace, epoch_seconds
from qgars_agent.policy.ranking.window import rank_by_sort
from qgars_agent.solver.client import SolverClient
from qgars_agent.telemetry.logs import configure_logging, set_log_level
from qgars_agent.telemetry.metrics import Metrics
from qgars_agent.telemetry.problems import Problems
from qgars_agent.telemetry.server import serving
from qgars_agent.telemetry.status import VERSION
from qgars_agent.trial.file import TrialFile
from qgars_agent.trial.store import TrialStore

log = structlog.get_logger()

_STANDARD_ERROR = 2


class DaemonError(Exception):
    pass


class _Parts(NamedTuple):
    loop: Loop
    controller: Controller
    historian: Historian
    sidecar: SidecarRanker | None


def run_daemon(handover: Handover, pipe: int, earlier: EarlierLoops) -> int:
    """Returns the exit status. The watchdog holds the node's lock, and listens on `pipe`."""
    with LogQueue(_STANDARD_ERROR) as stream:
        configure_logging(handover.settings.log_level, cast("TextIO", stream))
        try:
            return 0 if _run(handover, pipe, earlier) else 1
        except (DaemonError, JournalError) as error:
            log.error("cannot run", cause=str(error))
            return REFUSED
        except Exception:
            log.exception("the loop crashed")
            return 1


def _run(handover: Handover, pipe: int, earlier: EarlierLoops) -> bool:
    """Returns whether everything was restored at the end."""
    stop, settings = StopSignals(), handover.settings
    # Bounds how long a background thread can hold up an epoch.
    sys.setswitchinterval(0.001)
    metrics = Metrics(settings, time.monotonic())
    problems = Problems(metrics)
    with ExitStack() as stack:
        parts = _assemble(handover, metrics, problems, earlier, stack)
        log.info("started", version=VERSION, mode=settings.mode, root=str(settings.cgroup_root))
        # Start-up objects live for ever, and walking them would stall an epoch.
        gc.freeze()
        send(pipe, BEAT)
        try:
            due = time.monotonic()
            while not stop.wait(max(due - time.monotonic(), 0)):
                if _has_descriptors(problems):
                    send(pipe, BEAT)
                    due = _turn(due, parts, metrics)
                else:
                    due = time.monotonic() + parts.controller.settings.epoch
        finally:
            restored = parts.controller.restore(time.monotonic())
            log.info("stopped", restored=restored)
        if restored:
            send(pipe, FAREWELL)
    return restored


def _turn(due: float, parts: _Parts, metrics: Metrics) -> float:
    """One epoch and the call to the solver. Returns when the next is due."""
    started, cpu_before = time.monotonic(), time.thread_time()
    period = parts.loop.epoch(started)
    parts.historian.record(parts.controller.settings)
    metrics.epoch_seconds.observe(time.monotonic() - started)
    metrics.epoch_cpu_seconds.observe(time.thread_time() - cpu_before)
    metrics.epoch_late_seconds.observe(time.monotonic() - due)
    if parts.sidecar:
        parts.sidecar.consult(started, period)
    return max(started + period, time.monotonic() + period / 4)


def _has_descriptors(problems: Problems) -> bool:
    """Without them an epoch would misread the node and undo nothing.

    So none runs, and if that lasts, the watchdog takes over with descriptors of its own.
    """
    try:
        for descriptor in os.pipe():
            os.close(descriptor)
    except OSError as error:
        problems.failed("descriptors", f"cannot open a file: {error.strerror}")
        return False
    problems.recovered("descriptors")
    return True


def _assemble(
    handover: Handover,
    metrics: Metrics,
    problems: Problems,
    earlier: EarlierLoops,
    stack: ExitStack,
) -> _Parts:
    settings = handover.settings
    reconciler = _recover(settings, problems, stack)
    try:
        feed = PodFeed(settings, metrics.count_error)
        pause = PauseWatch(settings, metrics.count_error, PauseRecord(settings.state_dir))
        events = EventPoster(settings, metrics.count_error)
        sidecar = None
        if settings.ranker == "solver":
            client = SolverClient(settings.solver)
            stack.callback(client.close)
            sidecar = SidecarRanker(client, settings, metrics, events)
    except ValueError as error:
        raise DaemonError(str(error)) from None
    _report(earlier, metrics, events)
    store = HistoryStore(settings.state_dir, metrics.count_error)
    try:
        stack.enter_context(serving(metrics, settings, store))
    except OSError as error:
        raise DaemonError(f"cannot listen on {settings.metrics_address}: {error}") from None
    gauges = GaugeScraper(epoch_seconds(settings, Pace.STEADY), metrics.count_error)
    trial_file = TrialFile(settings.state_dir, metrics.count_error)

    def apply(in_force: InForce) -> None:
        """On the watch's thread. The controller gets them through the feed."""
        feed.use(in_force)
        set_log_level(in_force.settings.log_level)
        gauges.set_period(epoch_seconds(in_force.settings, Pace.STEADY))
        if sidecar:
            sidecar.configure(in_force.settings)
        handover.keep(in_force.given)

    watch = SettingsWatch(settings, handover.sources, lambda: pause.node_labels, apply, metrics)
    for worker in (events, feed, pause, gauges, store, trial_file, watch):
        worker.start()
        stack.callback(worker.stop)
    ranker, trials = sidecar or rank_by_sort, TrialStore(trial_file)
    controller = Controller(settings, reconciler, ranker, gauges, metrics, trials)
    stack.callback(controller.tracker.close)
    historian = Historian(store, events, metrics)
    stack.callback(historian.close)
    loop = Loop(controller, feed, pause, events, metrics, problems)
    return _Parts(loop, controller, historian, sidecar)


def _recover(settings: Settings, problems: Problems, stack: ExitStack) -> Reconciler:
    """The watchdog has restored already. The loop takes over what it could not, and the entries."""
    journal = Journal(settings.state_dir, current_boot_id())
    load_journal(settings.cgroup_root, journal)
    reconciler = Reconciler(settings.cgroup_root, journal, problems)
    stack.callback(reconciler.close)
    reconciler.restore(time.monotonic())
    return reconciler


def _report(earlier: EarlierLoops, metrics: Metrics, events: EventPoster) -> None:
    for cause, count in earlier.restarts.items():
        metrics.watchdog_restarts.labels(cause).inc(count)
        metrics.errors.labels("loop").inc(count)
    if earlier.last_failure:
        message = f"The watchdog restored the node and began afresh: {earlier.last_failure}"
        events.post("LoopRestarted", message, warning=True)
