"""Every setting of the daemon."""

import difflib
from collections.abc import Iterable
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from qgars_agent.config.address import host_and_port
from qgars_agent.config.lists import ALL_NAMESPACES, Labels, NamespacedName, Namespaces, OwnerKinds
from qgars_agent.config.node_pools import NodePool, NodePools
from qgars_agent.config.rules import Rules
from qgars_agent.config.sections import first_fault
from qgars_agent.policy.settings import PolicySettings, Seconds

POD_SETTINGS = (
    *("rules", "batch_owner_kinds", "batch_labels", "trusted_namespaces", "strict_tenants"),
    *("light_first_namespaces", "cpu_burst_namespaces"),
)
"""These decide how a pod's spec is read."""
LIST_SETTINGS = (
    *("rules", "pools", "batch_owner_kinds", "batch_labels", "trusted_namespaces"),
    *("light_first_namespaces", "cpu_burst_namespaces"),
)
RESTART_SETTINGS = (
    *("cgroup_root", "proc_root", "state_dir", "sched_features", "metrics_address", "stuck_after"),
    *("solver", "ranker", "node_name", "pod_uid", "pod_source", "pod_refresh", "pod_list_max_age"),
    *("kubelet_url", "kubelet_ca_file", "kubelet_skip_verify"),
    *("api_url", "cluster_ca_file", "token_file", "fleet_pause"),
)
"""A running agent takes up a change of any other setting."""
NODE_SETTINGS = ("node_name", "pod_uid", "kubelet_url", "api_url", "metrics_address")
"""These differ from node to node in a fleet that is configured alike."""


class Settings(PolicySettings):
    mode: Literal["enforce", "observe", "trial"] = Field(
        "enforce",
        description="`observe` writes nothing; `trial` enforces half of the time and compares.",
    )
    trial_period: Seconds = Field(
        300.0, ge=2, le=86400, description="How long a trial stays on, or off, at a time."
    )
    cpu_burst: bool = Field(
        False, description="Let throttled services save up unused quota, by `cpu.max.burst`."
    )
    light_first_namespaces: Namespaces = Field(
        (ALL_NAMESPACES,), description="Namespaces that `light_first` covers. A rule can add pods."
    )
    cpu_burst_namespaces: Namespaces = Field(
        (ALL_NAMESPACES,), description="Namespaces that `cpu_burst` covers. A rule can add pods."
    )
    pools: NodePools = Field(
        (), description="Other settings for the nodes with certain labels. The first match wins."
    )
    pod_events: bool = Field(True, description="Post an Event on each pod that is lowered.")
    idle_search: bool = Field(
        False, description="Under contention, make the kernel search for an idle CPU to the end."
    )
    sched_features: Path = Field(
        Path("/sys/kernel/debug/sched/features"), description="The file that `idle_search` writes."
    )
    cgroup_root: Path = Field(Path("/sys/fs/cgroup"), description="The node's cgroup v2 mount.")
    proc_root: Path = Field(
        Path("/proc"), description="The folder whose `stat` shows the node's idle time."
    )
    state_dir: Path = Field(
        Path("/var/lib/qgars"), description="Folder of the undo journal, the history and trials."
    )
    metrics_address: str = Field(
        "127.0.0.1:9477", description="HOST:PORT for metrics and health; no host means all."
    )
    solver: str = Field(
        "unix:/run/qgars/solver.sock", description="The sidecar: unix:PATH or HOST:PORT."
    )
    solver_deadline: Seconds = Field(
        0.05, ge=0.001, le=0.25, description="Longest wait for a rank, up to half an epoch."
    )
    solve_period: Seconds = Field(
        1.0,
        ge=0.01,
        le=60,
        description="Time between calls to the sidecar; stretches with the epoch.",
    )
    ranker: Literal["solver", "sort"] = Field(
        "solver", description="`sort` ranks by urgency and needs no sidecar."
    )
    memory_budget: float = Field(
        0.5, ge=0, le=1, description="Part of each service's memory request to protect."
    )
    memory_period: Seconds = Field(
        5.0, ge=0.1, le=600, description="Time between `memory.low` updates."
    )
    queue_gauges: bool = Field(True, description="Scrape the queue gauges that pods name.")

    rules: Rules = Field(
        (), description="Weights, roles and opt-outs by namespace, workload, label or priority."
    )
    batch_owner_kinds: OwnerKinds = Field(
        (), description="More controllers whose pods are batch: Kind or Kind.group."
    )
    batch_labels: Labels = Field(
        (), description="More labels that mark a pod as batch: key or key=value."
    )
    trusted_namespaces: Namespaces = Field(
        (ALL_NAMESPACES,),
        description="Namespaces whose annotations may set a weight above 1 or name a gauge.",
    )
    strict_tenants: bool = Field(
        False,
        description="Trust only the namespaces that are named, and let no other gain by an "
        "annotation.",
    )

    node_name: str | None = Field(None, description="This node's name in the cluster.")
    pod_uid: str | None = Field(None, description="The agent's own pod, which is never lowered.")
    pod_source: Literal["auto", "kubelet", "api"] = Field(
        "auto", description="`auto` prefers the kubelet and falls back to the API server."
    )
    kubelet_url: str | None = Field(None, description="The kubelet: https://HOST:10250.")
    kubelet_ca_file: Path | None = Field(
        None, description="CA of the kubelet's certificate. Unset, `cluster_ca_file`."
    )
    kubelet_skip_verify: bool = Field(False, description="Do not verify the kubelet's certificate.")
    api_url: str | None = Field(
        None, description="The API server. Unset, there is no fallback, pause or Event."
    )
    cluster_ca_file: Path | None = Field(None, description="CA of the API server's certificate.")
    token_file: Path | None = Field(None, description="Bearer token, re-read for each request.")
    fleet_pause: NamespacedName | None = Field(
        None, description="NAMESPACE/NAME of the ConfigMap that pauses every node."
    )
    pod_refresh: Seconds = Field(2.0, ge=0.05, le=60, description="Time between pod lists.")
    pod_list_max_age: Seconds = Field(
        30.0, ge=0.2, le=3600, description="Age of the pod list at which the agent stands down."
    )

    stuck_after: Seconds = Field(
        30.0, ge=1, le=3600, description="Time without an epoch at which liveness fails."
    )
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="The least severe level that is logged."
    )

    def trusts(self, namespace: str) -> bool:
        if self.strict_tenants:
            return namespace != ALL_NAMESPACES and namespace in self.trusted_namespaces
        return covers(self.trusted_namespaces, namespace)

    def in_pool(self, pool: NodePool) -> "Settings":
        changes = {name: value for name, value in pool.settings.items() if value is not None}
        settings = Settings.model_validate(dict(self) | changes | {"pools": ()})
        return settings.model_copy(update={"pools": self.pools})

    def differences(self, other: "Settings") -> list[str]:
        return [name for name, value in self if value != getattr(other, name)]

    @field_validator("metrics_address")
    @classmethod
    def _is_address(cls, address: str) -> str:
        host_and_port(address)
        return address

    @model_validator(mode="after")
    def _list_outlasts_refresh(self) -> Self:
        if self.pod_list_max_age <= self.pod_refresh:
            raise ValueError(
                f"pod_list_max_age ({self.pod_list_max_age:g} s) must be longer than "
                f"pod_refresh ({self.pod_refresh:g} s)"
            )
        return self

    @model_validator(mode="after")
    def _every_pool_would_run(self) -> Self:
        """Each node refuses a fault in any pool, since its labels can change."""
        for pool in self.pools:
            where = f"pools: pool {pool.name!r}"
            for name in pool.settings:
                if name not in Settings.model_fields:
                    hint = closest(name, POOL_SETTINGS)
                    raise ValueError(f"{where}: unknown setting {name[:80]!r}{hint}")
                if name not in POOL_SETTINGS:
                    raise ValueError(f"{where}: {name} cannot differ from pool to pool")
            try:
                self.in_pool(pool)
            except ValidationError as error:
                raise ValueError(f"{where}: {first_fault(error)}") from None
        return self


POOL_SETTINGS = tuple(
    name for name in Settings.model_fields if name not in (*RESTART_SETTINGS, "pools", "pod_events")
)


def covers(namespaces: tuple[str, ...], namespace: str) -> bool:
    return namespace in namespaces or ALL_NAMESPACES in namespaces


def closest(name: str, known: Iterable[str]) -> str:
    """The end of a complaint about an unknown name."""
    similar = difflib.get_close_matches(name, list(known), n=1)
    return f"; did you mean {similar[0]}?" if similar else ""
