"""What is kept of one agent's `/status`. An agent of 0.2.0 lacks the newer keys."""

import json
import sys
from dataclasses import dataclass
from typing import NamedTuple, Self

from qgars_agent.config.model import NODE_SETTINGS
from qgars_agent.fleet.cluster import Json

_SETTINGS_OF_OLD_AGENTS = ("mode", "light_first", "cpu_burst")
# A pod that waits for less of the time than this is not worth naming as the one that is helped.
_WAITING_BACKLOG = 0.01


class Limitation(NamedTuple):
    name: str
    blocks: bool
    meaning: str
    remedy: str


class LoweredPod(NamedTuple):
    pod: str
    in_force: bool
    """False for one that only would be lowered, as in `mode: observe`."""
    kubelet_weight: int
    weight: int
    """0 is `cpu.idle`."""
    lowered_for: tuple[str, ...]
    reason: str


@dataclass(frozen=True)
class AgentStatus:
    version: str
    mode: str
    state: str
    pool: str | None
    problem: str | None
    unrestored: int
    limitations: tuple[Limitation, ...]
    paused_by: tuple[str, ...] | None
    """None from an agent of 0.2.0."""
    pause_problem: str | None
    differs_from_kubelet: tuple[str, ...] | None
    settings: dict[str, str]
    """As JSON, without those that differ from node to node."""
    settings_problem: str | None
    strict_tenants: bool
    trusts_every_namespace: bool
    lowered: tuple[LoweredPod, ...]

    @classmethod
    def of(cls, page: Json) -> Self:
        settings = page.get("settings") or {
            name: page[name] for name in _SETTINGS_OF_OLD_AGENTS if name in page
        }
        return cls(
            version=str(page.get("version", "unknown")),
            mode=str(page["mode"]),
            state=str(page["state"]),
            pool=_text(page.get("pool")),
            problem=_text(page.get("problem")),
            unrestored=int(page.get("unrestored", 0)),
            limitations=tuple(map(_limitation, page.get("limitation_details", ()))),
            paused_by=_texts(page.get("paused_by")),
            pause_problem=_text(page.get("pause_problem")),
            differs_from_kubelet=_texts(page.get("differs_from_kubelet")),
            # Interned, so that a thousand agents share one copy of a long list of rules.
            settings={
                sys.intern(name): sys.intern(json.dumps(value, sort_keys=True))
                for name, value in settings.items()
                if name not in NODE_SETTINGS
            },
            settings_problem=_text(page.get("settings_problem")),
            strict_tenants=bool(settings.get("strict_tenants")),
            trusts_every_namespace="*" in settings.get("trusted_namespaces", ()),
            lowered=_lowered(page["pods"]),
        )


def _lowered(pods: list[Json]) -> tuple[LoweredPod, ...]:
    lowered, waiting = [], []
    for pod in pods:
        if pod["reason"].startswith(("lowered", "would be lowered")):
            lowered.append(pod)
        elif pod.get("role") != "batch" and (pod.get("backlog") or 0) >= _WAITING_BACKLOG:
            waiting.append(pod)
    # An agent of 0.2.0 does not say for whom, so those that still wait stand in.
    likely = tuple(map(_name, sorted(waiting, key=lambda pod: -pod["backlog"])))
    return tuple(
        LoweredPod(
            pod=_name(pod),
            in_force=pod["reason"].startswith("lowered"),
            kubelet_weight=int(pod["kubelet_weight"]),
            weight=0 if pod.get("idle") else int(pod["weight"]),
            lowered_for=tuple(map(sys.intern, pod.get("lowered_for", likely))),
            reason=sys.intern(pod["reason"]),
        )
        for pod in lowered
    )


def _limitation(details: Json) -> Limitation:
    name, meaning, remedy = (str(details[key]) for key in ("name", "meaning", "remedy"))
    return Limitation(name, bool(details["blocks"]), meaning, remedy)


def _name(pod: Json) -> str:
    return f"{pod['namespace']}/{pod['name']}"


def _text(value: object) -> str | None:
    return None if value is None else str(value)


def _texts(values: list[object] | None) -> tuple[str, ...] | None:
    return None if values is None else tuple(map(str, values))
