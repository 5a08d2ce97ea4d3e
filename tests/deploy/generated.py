"""The files that `make manifests` writes, and that a test holds to their sources."""

import json
import re
import subprocess
from pathlib import Path

from deploy.dashboards import dashboards
from qgars_agent.config.model import RESTART_SETTINGS
from qgars_agent.config.values import SET_BY_THE_CHART
from tests.deploy.schema import settings_properties
from tests.deploy.tools import CHART, CHECKOUT, VERSION, tool

RESTORE = CHECKOUT / "deploy/restore.yaml"
HEADER = """\
# Rendered from charts/qgars by `make manifests`. Apply with `kubectl apply -f deploy/qgars.yaml`.
"""


def values_schema() -> str:
    """The chart's schema. All but `settings` is written by hand."""
    schema = json.loads((CHART / "values.schema.json").read_text())
    schema["properties"]["settings"]["properties"] = settings_properties()
    return _json(schema)


def restart_settings() -> str:
    lines = [f"- {name}\n" for name in sorted(set(RESTART_SETTINGS) - SET_BY_THE_CHART)]
    return (
        "# The settings that an agent reads only as it starts. From `make manifests`.\n"
        + "".join(lines)
    )


def manifests() -> str:
    render = [tool("helm"), "template", "qgars", CHART, "--namespace=kube-system", "--skip-tests"]
    text = subprocess.run(render, check=True, stdout=subprocess.PIPE, text=True).stdout
    # Helm's releases differ in the blank lines that they keep.
    return HEADER + "".join(f"{line}\n" for line in text.splitlines() if line.strip())


def _with_version(path: Path, before: str) -> str:
    """A hand-written file, with the package's version after each match of `before`."""
    text = path.read_text(encoding="utf-8")
    return re.sub(f'({before})[^"\\s]+', rf"\g<1>{VERSION}", text, flags=re.MULTILINE)


def _json(document: dict) -> str:
    return json.dumps(document, indent=2, ensure_ascii=False) + "\n"


GENERATED = {
    CHART / "Chart.yaml": lambda: _with_version(CHART / "Chart.yaml", '^version: |^appVersion: "'),
    RESTORE: lambda: _with_version(RESTORE, "image: qgars:"),
    CHART / "dashboards/qgars-fleet.json": lambda: _json(dashboards()["qgars-fleet"]),
    CHART / "dashboards/qgars-node.json": lambda: _json(dashboards()["qgars-node"]),
    CHART / "files/restart-settings.yaml": restart_settings,
    CHART / "values.schema.json": values_schema,
    # Last, because it is rendered from the rest.
    CHECKOUT / "deploy/qgars.yaml": manifests,
}

if __name__ == "__main__":
    for path, generate in GENERATED.items():
        path.write_text(generate(), encoding="utf-8")
