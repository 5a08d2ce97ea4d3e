"""Runs inside the cgroup v2 guest: seeded faults against the watchdog and the loop.

Each round lets a loop write for a moment, makes things hard for it, ends it somehow, and times the
return of the kubelet's values. Two things differ from a node, since under emulation an import takes
half a minute and real contention never lets the clock skip ahead. Processes are forked from this
one, and the loop's wishes are drawn at random, which also keeps it writing all the time.
"""

import gc
import json
import os
import random
import resource
import select
import signal
import socket
import stat
import subprocess
import sys
import time
import traceback
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

from qgars_agent.agent.controller import Controller
from qgars_agent.agent.daemon import run_daemon
from qgars_agent.agent.handover import Handover
from qgars_agent.agent.loop_process import die_with
from qgars_agent.agent.watchdog.log import Log
from qgars_agent.agent.watchdog.supervisor import Watchdog
from qgars_agent.cgroups import cgroupfs
from qgars_agent.cgroups.knobs import BURST, CPU, IDLE, MEMORY, SEARCH
from qgars_agent.config.load import Sources
from qgars_agent.config.model import Settings
from tests.kernel.pods import BURSTABLE, FEATURES, ROOT, Pod, make_groups, progress
from tests.support.kubelet import FakeKubelet
from tests.support.processes import has_ended

STATE, LOG = Path("/run/state"), Path("/run/agent.log")
ADDRESS = ("127.0.0.1", 9477)
FLOOD_CONNECTIONS = 40
PATIENCE = 60


def fork(function, *arguments):
    if pid := os.fork():
        return pid
    try:
        os._exit(function(*arguments))
    except BaseException:
        traceback.print_exc()
        os._exit(70)


def serve_pods(pods, pipe):
    with FakeKubelet([pod.json for pod in pods]) as kubelet:
        os.write(pipe, kubelet.url.encode())
        signal.pause()


def wish_at_random(pods, seed):
    rng = random.Random(seed)

    def enforce(controller, decision, seen, now):
        web, *jobs = (pod.path for pod in pods)
        wishes = {
            CPU: {job: rng.choice([IDLE, 1, 2]) for job in jobs} | {BURSTABLE: rng.choice([3, 5])},
            MEMORY: {web: rng.choice([1, 2]) << 20},
            BURST: {web: 10000},
            SEARCH: {FEATURES: 1},
        }
        controller.reconciler.reconcile(wishes, now)

    Controller._enforce = enforce


class Agent:
    """Each new loop waits for `release`, so whatever is restored before then is not its work."""

    def __init__(self, settings, pods):
        self._settings, self._pods = settings, pods
        self._born, self._gate = os.pipe(), os.pipe()
        self.watchdog = self.loop = None

    def await_loop(self):
        self.watchdog = self.watchdog or fork(self._be_watchdog)
        assert select.select([self._born[0]], [], [], PATIENCE)[0], "no new loop"
        self.loop = int(os.read(self._born[0], 16))

    def release(self, seed):
        os.write(self._gate[1], b"%d" % seed)

    def await_exit(self):
        """The watchdog's status, once the loop has gone too."""
        status = os.waitstatus_to_exitcode(os.waitpid(self.watchdog, 0)[1])
        until(lambda: has_ended(self.loop), "the loop has gone")
        self.watchdog = None
        return status

    def _be_watchdog(self):
        os.dup2(os.open(LOG, os.O_WRONLY | os.O_CREAT | os.O_APPEND), 2)
        log = Log(lambda line: os.write(2, line.encode()))
        return Watchdog(ROOT, STATE, 30, lambda *given: fork(self._be_loop, *given), log).run()

    def _be_loop(self, pipe, history):
        die_with(os.getppid())
        # A real loop is a new program, which does not inherit the lock.
        for descriptor in range(64):
            with suppress(OSError):
                if stat.S_ISDIR(os.fstat(descriptor).st_mode):
                    os.close(descriptor)
        os.write(self._born[1], b"%d" % os.getpid())
        wish_at_random(self._pods, int(os.read(self._gate[0], 16)))
        return run_daemon(Handover.holding(self._settings, Sources()), pipe, history)


def until(condition, what):
    """Returns how long it took."""
    began = time.monotonic()
    while not condition():
        assert time.monotonic() - began < PATIENCE, f"never: {what}\n{LOG.read_text()[-3000:]}"
        time.sleep(0.1)
    return time.monotonic() - began


def full_disk(agent, stack):
    ballast = STATE / "ballast"
    stack.callback(ballast.unlink)
    with suppress(OSError), ballast.open("wb", buffering=0) as file:
        while True:
            file.write(bytes(1 << 16))


def lost_journal(agent, stack):
    (STATE / "journal.jsonl").unlink(missing_ok=True)


def flood(agent, stack):
    for _ in range(FLOOD_CONNECTIONS):
        client = stack.enter_context(socket.socket())
        client.setblocking(False)
        client.connect_ex(ADDRESS)


def watchdog_without_descriptors(agent, stack):
    """It keeps what it has open, and can open no more."""
    used = {int(path.name) for path in Path(f"/proc/{agent.watchdog}/fd").iterdir()}
    limit_descriptors(agent.watchdog, min(set(range(len(used) + 1)) - used))


def watchdog_stopped_awhile(agent, stack):
    os.kill(agent.watchdog, signal.SIGSTOP)
    time.sleep(0.3)
    os.kill(agent.watchdog, signal.SIGCONT)


def limit_descriptors(pid, count):
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (count, count))


def stop_without_descriptors(agent):
    limit_descriptors(agent.loop, 3)
    os.kill(agent.watchdog, signal.SIGTERM)


HARDSHIPS = [full_disk, lost_journal, flood, watchdog_without_descriptors, watchdog_stopped_awhile]
ENDINGS = {
    "loop stopped": lambda agent: os.kill(agent.loop, signal.SIGSTOP),
    "loop killed": lambda agent: os.kill(agent.loop, signal.SIGKILL),
    "loop without descriptors": lambda agent: limit_descriptors(agent.loop, 3),
    "stop without descriptors": stop_without_descriptors,
    "watchdog killed": lambda agent: os.kill(agent.watchdog, signal.SIGKILL),
}


def soak(agent, files, faults, rng):
    def values():
        return [cgroupfs.read(file) for file in files]

    kubelets, counts, slowest, endings = values(), Counter(), Counter(), []
    agent.await_loop()
    while counts.total() < faults:
        agent.release(rng.randrange(10**9))
        until(lambda: all(map(bytes.__ne__, values()[:2], kubelets)), "values are written")
        endings = endings or rng.sample(list(ENDINGS), len(ENDINGS))
        hardships, ending = rng.sample(HARDSHIPS, rng.randrange(1, 5)), endings.pop()
        with ExitStack() as stack:
            for hardship in hardships:
                hardship(agent, stack)
            time.sleep(rng.uniform(0, 0.2))
            ENDINGS[ending](agent)
            if ending == "watchdog killed":
                assert agent.await_exit() == -signal.SIGKILL
                agent.await_loop()
                assert values() == kubelets, f"the next start left values, after {hardships}"
            else:
                seconds = until(lambda: values() == kubelets, f"restored: {hardships}, {ending}")
                slowest[ending] = max(slowest[ending], seconds)
                if ending == "stop without descriptors":
                    assert agent.await_exit() == 0
                agent.await_loop()
        assert values() == kubelets
        for pid in (agent.watchdog, agent.loop):
            limit_descriptors(pid, 1024)
        counts.update([ending, *(hardship.__name__ for hardship in hardships)])
        progress(f"{counts.total()} faults, slowest {max(slowest.values(), default=0):.2f}")
    os.kill(agent.watchdog, signal.SIGTERM)
    return {"faults": counts, "slowest": slowest, "exit code": agent.await_exit()}


def idle_search_in_lockdown():
    """Lockdown cannot be left, so this comes last."""
    before = SEARCH.obstacle(FEATURES)
    subprocess.run(["mount", "-t", "securityfs", "none", "/sys/kernel/security"], check=True)
    Path("/sys/kernel/security/lockdown").write_text("integrity")
    return [before, SEARCH.obstacle(FEATURES)]


def main(faults, seed):
    make_groups()
    (BURSTABLE / "cpu.weight").write_text("8")
    owners = {"web": "ReplicaSet", "batch": "Job"}
    pods = [Pod(name, "Burstable", owner) for name, owner in owners.items()]
    pods.append(Pod("job", "Guaranteed", "Job"))
    for pod in pods:
        pod.write("cpu.max", "50000 100000")
        pod.start(["sleep", "infinity"])
    heard, told = os.pipe()
    fork(serve_pods, pods, told)
    settings = Settings(
        cgroup_root=ROOT,
        state_dir=STATE,
        kubelet_url=os.read(heard, 100).decode(),
        metrics_address="{}:{}".format(*ADDRESS),
        ranker="sort",
        adaptive_epoch=False,
        pod_refresh=20,
    )
    # The first two are written last and first.
    files = [FEATURES, BURSTABLE / "cpu.weight"]
    names = ("cpu.weight", "cpu.idle", "memory.low", "cpu.max.burst")
    files += [pod.path / name for pod in pods for name in names]
    gc.freeze()
    report = soak(Agent(settings, pods), files, faults, random.Random(seed))
    report["log"] = LOG.read_text()
    report["lockdown"] = idle_search_in_lockdown()
    Path("/mnt/report.json").write_text(json.dumps(report))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
