"""The result of one check."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum

from qgars_agent.kube.pod import Pod

_MOST_NAMES = 8


class Verdict(StrEnum):
    OK = "ok"
    WARN = "warn"
    """The agent works, with less than it could have."""
    FAIL = "FAIL"
    SKIP = "skip"


@dataclass(frozen=True)
class Finding:
    verdict: Verdict
    detail: str
    remedy: str = ""


def pod_names(pods: Sequence[Pod]) -> str:
    return short_list(f"{pod.namespace}/{pod.name}" for pod in pods)


def short_list(unsorted: Iterable[str]) -> str:
    names = sorted(unsorted)
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + more
