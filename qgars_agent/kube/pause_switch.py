"""The two off switches, as both the agent and `qgars fleet` read them.

A node's is its annotation. The fleet's is a ConfigMap that exists only during a pause:

    data: {version: "1", paused: "true", since: "2026-01-31T14:05:00Z", reason: "INC-123"}
"""

from typing import Any

from qgars_agent.kube.annotations import truth_of

ANNOTATION = "qgars/paused"
FOR_THE_FLEET = "fleet"
"""The annotation's value where it stands in for the ConfigMap, which an agent of 0.2.0 ignores."""


def pauses(value: object) -> bool:
    """Whoever sets an off switch to anything but a clear no wants the agent off."""
    return value is not None and truth_of(str(value)) is not False


def config_map_pauses(config_map: Any) -> bool:
    return pauses((config_map.get("data") or {}).get("paused", "true"))
