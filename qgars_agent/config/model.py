"""Every setting of the daemon."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from qgars_agent.config.address import host_and_port
from qgars_agent.config.lists import ALL_NAMESPACES, Labels, Namespaces, OwnerKinds
from qgars_agent.config.rules import Rules
from qgars_agent.policy.settings import PolicySettings, Seconds

LIST_SETTINGS = ("rules", "batch_owner_kinds", "batch_labels", "trusted_namespaces")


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
    state_dir: Path = Field(Path("/var/lib/qgars"), description="Folder of the undo journal.")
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
        return any(name in (namespace, ALL_NAMESPACES) for name in self.trusted_namespaces)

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
