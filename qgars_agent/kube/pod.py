"""The little that the agent keeps of a pod. Specs hold secrets, so nothing else is retained."""

from dataclasses import dataclass

from qgars_agent.kube.qos import Qos as Qos
from qgars_agent.policy.roles import Role

NO_EVIDENCE = "no owner, port or probe says what it is"


@dataclass(frozen=True, slots=True)
class GaugeTarget:
    """Where a pod publishes its queue depth. `ip` is always the pod's own."""

    ip: str
    port: int
    path: str
    metric: str


@dataclass(frozen=True, slots=True)
class Pod:
    uid: str
    """The UID in the cgroup's name: a static pod's config hash, not its mirror's UID."""
    namespace: str
    name: str
    qos: Qos
    cpu_millis: int
    """The request that the kubelet has admitted, which a deferred resize does not change."""
    memory_bytes: int
    created: float = 0.0
    """Unix time; breaks ties in the window."""
    ready: bool = True
    """Running, Ready and not terminating."""
    terminating: bool = False
    draining: bool = False
    """Batch work that is terminating, with a grace period long enough to finish its work in."""
    finished: bool = False
    resizing: bool = False
    critical: bool = False
    excluded: bool = False
    sla_weight: float = 1.0
    """Under contention, the pod's claim is its request times this."""
    gauge: GaugeTarget | None = None
    role: Role = Role.UNKNOWN
    role_evidence: str = NO_EVIDENCE
    """A short phrase, such as "owned by a Job"."""
    restarts: int = 0
    """Of all its containers together."""
    exec_probe: bool = False
    """Has an exec liveness or startup probe."""
    may_burst: bool = True
    """False if it has opted out of `cpu_burst`, or was never opted in."""
    may_go_behind: bool = True
    """The same for `light_first`. Either way it may be put ahead."""
    workload: str = ""
    """A key shared with its replicas and the pods that replace it. Left out, it is the UID."""
    failed: bool = False
    """Finished because a container died, not because the cluster or a person ended the pod."""

    def __post_init__(self) -> None:
        if not self.workload:
            object.__setattr__(self, "workload", self.uid)
