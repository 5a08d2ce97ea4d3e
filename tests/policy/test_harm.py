"""Which trouble the agent blames on itself, and whom it then spares."""

from types import SimpleNamespace

import numpy as np

from qgars_agent.policy.evidence.harm import Harm


class Pods:
    """Feeds `Harm` one second at a time. Pods are named workload-attempt."""

    def __init__(self):
        self._harm, self._names = Harm(), []

    def second(self, *names, lowered=(), restarted=(), failed=(), unwatched=0.0):
        previous = [self._names.index(name) if name in self._names else -1 for name in names]
        self._harm.reindex(np.array(previous, dtype=np.intp))
        self._names, everyone = list(names), np.ones(len(names), dtype=bool)
        table = SimpleNamespace(
            uid=names,
            workload=tuple(name.split("-")[0] for name in names),
            restarts=np.isin(names, restarted).astype(np.intp),
            ready=everyone,
            batch=everyone,
        )
        seen = SimpleNamespace(
            seconds=1.0,
            unwatched_seconds=unwatched,
            lowered=np.isin(names, lowered),
            failed=frozenset(failed),
        )
        return self._harm.observe(table, seen), self._harm.spared(table).tolist()


def test_a_job_that_failed_while_lowered_has_its_next_attempt_spared():
    pods = Pods()
    pods.second("etl-1", "build-1", lowered=["etl-1", "build-1"])
    assert pods.second("build-1", failed=["etl-1"]) == (("etl-1",), [False])
    assert pods.second("build-1", "etl-2", failed=["etl-1"]) == ((), [False, True])


def test_a_job_that_finished_or_failed_at_full_weight_was_not_hurt():
    pods = Pods()
    pods.second("etl-1", "build-1", lowered=["etl-1"])
    assert pods.second("etl-2", "build-2", failed=["build-1"]) == ((), [False, False])


def test_a_restart_minutes_into_a_pause_is_not_the_agents_doing():
    pods = Pods()
    pods.second("etl-1", lowered=["etl-1"])
    assert pods.second("etl-1", restarted=["etl-1"], unwatched=120) == ((), [False])


def test_replicas_that_restart_together_are_one_incident():
    pods, both = Pods(), ["etl-1", "etl-2"]
    pods.second(*both, lowered=both)
    assert pods.second(*both, restarted=both) == (tuple(both), [True, True])
    assert pods.second(*both, restarted=both, unwatched=300) == ((), [False, False])
