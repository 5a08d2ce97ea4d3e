"""Checks of the agent's own parts: its journal's folder, its sidecar and its process."""

import os
import tempfile
from contextlib import closing
from typing import Any

from qgars_agent.agent.doctor.finding import Finding, Verdict, short_list
from qgars_agent.cgroups.journal import Journal, JournalError, current_boot_id
from qgars_agent.cgroups.journal_writer import JournalWriter
from qgars_agent.cgroups.leftovers import load_journal, still_in_force
from qgars_agent.cgroups.limitations import Limitation
from qgars_agent.cgroups.lock import is_locked
from qgars_agent.config.model import Settings
from qgars_agent.kube.feed import SourceError
from qgars_agent.solver.client import SolverClient
from qgars_agent.telemetry.client import fetch_status

_SOLVER_TIMEOUT = 3.0


def state_folder(settings: Settings) -> Finding:
    if settings.mode == "observe":
        return Finding(Verdict.SKIP, "observe mode needs no journal")
    folder = settings.state_dir.absolute()
    # The agent creates a missing folder.
    nearest = next(path for path in (folder, *folder.parents) if os.access(path, os.F_OK))
    try:
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as probe:
            probe.write(bytes(4096))
            os.fsync(probe.fileno())
    except OSError as error:
        remedy = "Free some space, or set state_dir to a writable folder that outlives the pod."
        return Finding(Verdict.FAIL, f"cannot write in {folder}: {error.strerror}", remedy)
    return Finding(Verdict.OK, f"{folder} can hold the journal")


def sidecar(settings: Settings) -> Finding:
    if settings.ranker == "sort":
        return Finding(Verdict.SKIP, "ranker is sort")
    try:
        client = SolverClient(settings.solver)
    except ValueError as error:
        return Finding(Verdict.FAIL, str(error), "Set solver to unix:PATH or HOST:PORT.")
    with closing(client):
        if client.healthy(_SOLVER_TIMEOUT):
            return Finding(Verdict.OK, f"serving on {settings.solver}")
    return Finding(
        Verdict.FAIL,
        f"no solver is serving on {settings.solver}, so a sort stands in",
        "Read the solver container's log, or start `qgars solver --listen` on that address.",
    )


def running_agent(settings: Settings) -> tuple[Finding, list[dict[str, Any]] | None]:
    """Also gives its status's row for each pod."""
    try:
        status = fetch_status(settings.metrics_address)
    except SourceError as error:
        if not is_locked(settings.cgroup_root):
            return Finding(Verdict.SKIP, str(error)), None
        remedy = "Check metrics_address, and read its log. Unless it is starting, delete its pod."
        detail = f"an agent holds this node, but does not answer: {error}"
        return Finding(Verdict.FAIL, detail, remedy), None
    return _state(status), status["pods"]


def left_behind(settings: Settings) -> Finding:
    root = settings.cgroup_root
    if is_locked(root):
        return Finding(Verdict.SKIP, "an agent holds this node")
    journal = Journal(settings.state_dir, current_boot_id(), JournalWriter)
    try:
        load_journal(root, journal)
    except JournalError as error:
        return Finding(Verdict.FAIL, str(error), "Check cgroup_root, state_dir and the release.")
    if files := [str(path) for path in still_in_force(root, journal)]:
        detail = f"no agent runs, and values of the last one are in force: {short_list(files)}"
        return Finding(Verdict.FAIL, detail, "Start the agent, or run `qgars restore`.")
    return Finding(Verdict.OK, "no value of an earlier agent is in force")


def pods_in_the_way(rows: list[dict[str, Any]] | None) -> Finding:
    if rows is None:
        return Finding(Verdict.SKIP, "needs the running agent")
    if not (held := [row for row in rows if row.get("in_the_way")]):
        return Finding(Verdict.OK, "no excluded or unready pod holds back help for another")
    waiting = short_list(f"{row.get('namespace')}/{row.get('name')}" for row in held)
    in_the_way = short_list({str(row["in_the_way"]) for row in held})
    return Finding(
        Verdict.WARN,
        f"help for {waiting} is held back by {in_the_way}: "
        "the burstable group is not lowered while it holds an excluded or unready pod",
        "Lift that pod's exclusion, make it Ready, or move it. "
        "Or make the waiting pods Burstable, so that they compete inside the group.",
    )


def _state(status: dict[str, Any]) -> Finding:
    state = str(status["state"]).replace("_", " ")
    if state == "paused":
        return Finding(Verdict.OK, state)
    problem, reported = status.get("problem"), status.get("limitations")
    limitations = [each for each in Limitation if isinstance(reported, list) and each in reported]
    verdict = Verdict.FAIL if state == "standing down" else Verdict.WARN
    if problem and problem not in [each.meaning for each in limitations]:
        remedy = "Mend any failure above, and read the agent's log. It recovers by itself."
        return Finding(verdict, f"{state}: {problem}", remedy)
    if limitations:
        meanings = "; ".join(each.meaning for each in limitations)
        return Finding(verdict, f"{state}, but {meanings}", limitations[0].remedy)
    if isinstance(trial := status.get("trial"), dict):
        state += f"; trial phase: {trial.get('phase')}"
    return Finding(Verdict.OK, state)
