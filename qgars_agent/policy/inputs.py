"""What the policy is told about a node."""

from dataclasses import dataclass
from functools import cached_property

from qgars_agent.policy.arrays import Bools, Floats, Ints
from qgars_agent.policy.pools import Pools


@dataclass(frozen=True)
class PodTable:
    """The live pods, in arrival order."""

    uid: tuple[str, ...]
    workload: tuple[str, ...]
    """A key that a pod shares with its replicas, and with the pods that replace it."""
    request: Floats
    """Cores."""
    sla_weight: Floats
    managed: Bools
    """May be lowered. Any other pod can still be helped."""
    own: Bools
    """The agent's own pod."""
    may_go_behind: Bools
    """Is covered by `light_first`, and has not opted out."""
    protected: Bools
    """Excluded, or unready and not batch: must never get less than without us."""
    batch: Bools
    service: Bools
    """A pod that is neither this nor `batch` has the role `unknown`."""
    ready: Bools
    """A terminating pod counts as ready: it has failed nothing."""
    restarts: Ints
    """Of all its containers together."""
    exec_probe: Bools
    """Has an exec liveness or startup probe, which needs the pod's own CPU to pass."""
    guaranteed: Bools
    burstable: Bools
    """A pod that is neither this nor `guaranteed` is BestEffort."""


@dataclass(frozen=True)
class Observation:
    """One epoch of a node."""

    seconds: float
    use: Floats
    """Cores."""
    wait: Floats | None
    """Part of the epoch in which some task waited for a CPU; None without pressure files."""
    throttled: Bools
    """Waits mostly for its own CPU limit."""
    pools: Pools
    queue: Floats
    """The pod's own gauge, or NaN."""
    weight: Ints
    """The weights that were in force: the kubelet's, unless the agent wrote its own."""
    kubelet_weight: Ints
    kubelet_burstable_weight: int
    memory_pressed: bool = False
    unwatched_seconds: float = 0.0
    """The time before this epoch in which the agent was paused or stood down."""
    failed: frozenset[str] = frozenset()
    """The UIDs of listed pods that ended because a container died."""

    @property
    def pinned(self) -> Bools:
        return self.pools.pinned

    @cached_property
    def lowered(self) -> Bools:
        return self.weight < self.kubelet_weight
