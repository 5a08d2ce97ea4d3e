"""What the loop reads of the threads that watch Kubernetes."""

from typing import Protocol

from qgars_agent.kube.feed import PodList


class Feed(Protocol):
    @property
    def latest(self) -> PodList | None: ...

    @property
    def problem(self) -> str | None: ...

    @property
    def fallback_reason(self) -> str | None: ...

    @property
    def fallback_is_normal(self) -> bool: ...


class Pause(Protocol):
    @property
    def paused_by(self) -> tuple[str, ...]: ...

    @property
    def known(self) -> bool: ...

    @property
    def problem(self) -> str | None: ...

    @property
    def kubelet_reads_weights(self) -> bool: ...
