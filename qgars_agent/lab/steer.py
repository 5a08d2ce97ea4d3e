"""The agent's decision with no node behind it, for test beds that bring their own counters.

Pod specs go through the agent's own parser, roles, policy, pace and bounds. Left out are the
cgroup files, and with them throttling, CPU pools and the turns in which quiet pods are read.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qgars_agent.config.model import Settings
from qgars_agent.kube.kubelet_weight import kubelet_weight
from qgars_agent.kube.parse import parse_pod
from qgars_agent.kube.pod import Pod, Qos
from qgars_agent.kube.table import pod_table, skip_reason
from qgars_agent.policy.arrays import Floats, Ints
from qgars_agent.policy.inputs import Observation
from qgars_agent.policy.node_policy import Decision, NodePolicy
from qgars_agent.policy.pace import epoch_seconds
from qgars_agent.policy.pools import Pools
from qgars_agent.policy.ranking.window import Ranker, rank_by_sort

Json = Mapping[str, Any]


class Steering:
    def __init__(self, cpus: float, settings: Settings, ranker: Ranker) -> None:
        self.policy = NodePolicy(settings, ranker)
        self.decision: Decision | None = None
        self._cpus = cpus
        self._settings = settings
        self._lowered: dict[str, int] = {}
        self._uids: list[str] = []

    def follow(self, documents: Sequence[Json]) -> None:
        """Take up a new pod list. The counters and the weights are then in its order."""
        pods = [self._parse(document) for document in documents]
        own = self._settings.pod_uid
        managed = [skip_reason(pod, own, populated=True) is None for pod in pods]
        self._table = pod_table(pods, [pod.qos for pod in pods], managed, own)
        self._kubelet = np.array([kubelet_weight(pod.cpu_millis) for pod in pods], dtype=np.intp)
        self._burstable = kubelet_weight(sum(p.cpu_millis for p in pods if p.qos is Qos.BURSTABLE))
        before = {uid: index for index, uid in enumerate(self._uids)}
        self._uids = [pod.uid for pod in pods]
        self.policy.reindex(np.array([before.get(uid, -1) for uid in self._uids], dtype=np.intp))

    def __call__(self, seconds: float, use: Floats, wait: Floats) -> tuple[Ints, int, float]:
        """One epoch. `use` is each pod's cores, and `wait` its pressure as a part of the time.

        Returns the pods' weights (0 is `cpu.idle`), the `burstable` group's, and the seconds until
        the next epoch.
        """
        in_force = map(self._lowered.get, self._uids, self._kubelet.tolist())
        seen = Observation(
            seconds=seconds,
            use=use,
            wait=np.minimum(wait, 1),
            throttled=np.zeros(len(use), dtype=bool),
            pools=Pools.one(self._cpus, use),
            queue=np.full(len(use), np.nan),
            weight=np.fromiter(in_force, dtype=np.intp),
            kubelet_weight=self._kubelet,
            kubelet_burstable_weight=self._burstable,
        )
        decision = self.decision = self.policy.step(self._table, seen)
        lowered = np.flatnonzero(decision.weight < self._kubelet).tolist()
        self._lowered = {self._uids[index]: int(decision.weight[index]) for index in lowered}
        period = epoch_seconds(self._settings, decision.pace)
        return decision.weight, decision.burstable_weight, period

    def _parse(self, document: Json) -> Pod:
        parsed = parse_pod(document, self._settings)
        if parsed.pod is None:
            raise ValueError(f"pod {parsed.label}: {'; '.join(parsed.complaints)}")
        return parsed.pod


def steer(
    pods: Sequence[Json], cpus: float, settings: Json, ranker: Ranker = rank_by_sort
) -> Steering:
    """`pods` are Pod objects as the kubelet lists them, and `settings` the agent's, by name."""
    steering = Steering(float(cpus), Settings.model_validate(settings), ranker)
    steering.follow(pods)
    return steering
