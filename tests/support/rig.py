"""The agent's loop on a plain node and a virtual clock."""

import os
import shutil
from dataclasses import replace

from click.testing import CliRunner
from prometheus_client import generate_latest

from qgars_agent.agent.controller import Controller
from qgars_agent.agent.loop import Loop
from qgars_agent.cgroups.journal import Journal, current_boot_id
from qgars_agent.cgroups.journal_writer import JournalWriter
from qgars_agent.cgroups.knobs import KNOBS
from qgars_agent.cgroups.leftovers import load_journal
from qgars_agent.cgroups.reconciler import Reconciler
from qgars_agent.cli import main
from qgars_agent.config.in_force import InForce
from qgars_agent.config.model import Settings
from qgars_agent.kube.feed import PodList
from qgars_agent.kube.podlist import PodCache, PodListReader
from qgars_agent.policy.ranking.window import rank_by_sort
from qgars_agent.telemetry.metrics import Metrics
from qgars_agent.telemetry.problems import Problems
from qgars_agent.telemetry.status import status_document
from tests.support.kubelet import pod_list


class Rig:
    """Also plays the pod feed, the pause watch, the gauges and the Event poster."""

    problem = fallback_reason = None
    fallback_is_normal = False
    known = kubelet_reads_weights = True
    paused = False
    listing = True
    """Whether the kubelet answers."""

    def __init__(self, node, ranker=rank_by_sort, writer=JournalWriter, trials=None, **settings):
        """The default `writer` has no thread, which a virtual clock would race with."""
        self.node = node
        self.now = 1000.0
        self.events = []
        self.queues = {}
        self.watched = {}
        self.hurried = set()
        self.settings = Settings(
            **{"cgroup_root": node.root, "state_dir": node.root.parent / "state"} | settings
        )
        self.metrics = Metrics(self.settings, self.now)
        self.journal = Journal(self.settings.state_dir, current_boot_id(), writer)
        self.problems = Problems(self.metrics)
        load_journal(node.root, self.journal)
        reconciler = Reconciler(node.root, self.journal, self.problems)
        reconciler.restore(self.now)
        self.controller = Controller(self.settings, reconciler, ranker, self, self.metrics, trials)
        self.loop = Loop(self.controller, self, self, self, self.metrics, self.problems)
        self._in_force = self.metrics.in_force
        self._reader, self._cache = PodListReader(self.settings), PodCache(self.metrics.count_error)
        self.relist()

    @property
    def paused_by(self):
        return ("node",) if self.paused else ()

    def configure(self, labels=None, **changes):
        """As when the settings file changes, or the node's labels do."""
        given = Settings(**dict(self.metrics.in_force.given) | changes)
        self._in_force = InForce.on_node(given, labels)
        self.settings = self._in_force.settings
        self._reader = PodListReader(self.settings)
        self.relist()
        return self

    def relist(self):
        pods = self._cache.update(self._reader.read(pod_list(self.node.pod_list())))
        self.latest = PodList(pods, "kubelet", self.now, read_under=self._in_force)

    def run(self, seconds, each=None):
        end = self.now + seconds
        while self.now < end:
            if self.listing:
                self.latest = replace(self.latest, fetched_at=self.now)
            period = self.loop.epoch(self.now)
            if each:
                each()
            self.node.advance(period)
            self.now += period
        return self

    def stop(self):
        restored = self.controller.restore(self.now)
        self.controller.reconciler.close()
        self.crash()
        return restored

    def crash(self):
        self.journal.close()
        self.controller.tracker.close()

    def metric(self, name, **labels):
        return self.metrics.registry.get_sample_value(f"qgars_{name}", labels)

    def scrape(self):
        return generate_latest(self.metrics.registry).decode()

    def writes(self):
        return sum(self.metric("cgroup_writes_total", file=file) for file in KNOBS)

    def status(self):
        return status_document(self.metrics.snapshot, self.settings)

    def reason(self, name):
        return next(pod["reason"] for pod in self.status()["pods"] if pod["name"] == name)

    def post(self, reason, message, *, warning):
        self.events.append(reason)

    def watch(self, targets):
        self.watched = targets

    def hurry(self, uids):
        self.hurried = uids

    def readings(self):
        return {uid: depth for uid, depth in self.queues.items() if uid in self.watched}


def restore_command(node):
    """`qgars restore` on the folders of a `Rig`, in this process."""
    folders = ["--cgroup-root", str(node.root), "--state-dir", str(node.root.parent / "state")]
    return CliRunner().invoke(main, ["restore", *folders], catch_exceptions=False)


def lose_journal(node):
    shutil.rmtree(node.root.parent / "state")


def attributes(node):
    """The agent's extended attributes, as (cgroup, name)."""
    return [
        (path, name)
        for path in (node.root, *node.root.rglob("*"))
        for name in os.listxattr(path)
        if name.startswith("user.qgars")
    ]


def lose_attributes(node):
    for path, name in attributes(node):
        os.removexattr(path, name)


def failing(code):
    def fail(*args):
        raise OSError(code, os.strerror(code))

    return fail
