"""The settings in force, for `/status` and `/metrics`."""

import json
import zlib
from collections.abc import Iterator
from typing import Any

from prometheus_client.core import Metric

from qgars_agent.config.in_force import InForce
from qgars_agent.config.model import NODE_SETTINGS
from qgars_agent.telemetry.families import by_label, gauge


def settings_status(in_force: InForce, problem: str | None) -> dict[str, Any]:
    return {
        "settings": in_force.settings.model_dump(mode="json"),
        "settings_problem": problem,
        "pool": in_force.pool,
    }


def settings_gauges(in_force: InForce, problem: str | None) -> Iterator[Metric]:
    # Before the pool is applied, since pools differ on purpose.
    shared = in_force.given.model_dump(mode="json", exclude=set(NODE_SETTINGS))
    digest = f"{zlib.crc32(json.dumps(shared, sort_keys=True).encode()):08x}"
    yield by_label("settings_info", "Always 1.", "digest", {digest: 1})
    yield gauge("settings_refused", "1 while the settings file is refused.", problem is not None)
