"""The files that `make manifests` writes, and that a test holds to their sources."""

import json
import re
import subprocess
from pathlib import Path

from deploy.dashboards import dashboards
from qgars_agent.config.model import Settings
from tests.deploy.tools import CHART, CHECKOUT, VERSION, tool

SET_BY_THE_CHART = {
    *("mode", "cgroup_root", "state_dir", "solver", "metrics_address", "node_name", "pod_uid"),
    *("pod_source", "kubelet_url", "kubelet_ca_file", "kubelet_skip_verify"),
    *("cluster_ca_file", "token_file", "api_url", "sched_features", "fleet_pause"),
}
RESTORE = CHECKOUT / "deploy/restore.yaml"
HEADER = """\
# Rendered from charts/qgars by `make manifests`. Apply with `kubectl apply -f deploy/qgars.yaml`.
"""


def values_schema() -> str:
    """The chart's schema, with `settings` taken from the agent's own model."""
    schema = json.loads((CHART / "values.schema.json").read_text())
    model = Settings.model_json_schema()
    schema["properties"]["settings"]["properties"] = {
        name: _setting(described, model["$defs"])
        for name, described in model["properties"].items()
        if name not in SET_BY_THE_CHART
    }
    return _json(schema)


def _setting(described: dict, definitions: dict) -> dict:
    described = described.get("anyOf", [described])[0]
    if "$ref" in described:
        described = definitions[described["$ref"].rpartition("/")[2]]
    rule = {k: v for k, v in described.items() if k not in ("default", "description", "title")}
    rule.pop("pattern", None)
    if keyed := rule.pop("patternProperties", None):
        (rule["additionalProperties"],) = keyed.values()
    for part in ("items", "additionalProperties"):
        if isinstance(rule.get(part), dict):
            rule[part] = _setting(rule[part], definitions)
    if "properties" in rule:
        parts = rule["properties"].items()
        rule["properties"] = {name: _setting(part, definitions) for name, part in parts}
        rule["minProperties"] = 1
    if rule.get("type") == "number":
        # Durations are text, and so is any fraction that comes through `--set`.
        rule |= {"type": ["number", "string"], "pattern": r"^[0-9.eE+-]+ ?(ms|s|m)?$"}
    if rule == {"type": "string"}:
        # Helm reads a label's `true` or `2` as no text, and the agent reads it back as text.
        rule = {"type": ["string", "integer", "boolean"]}
    return rule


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
    # First, because the manifests are rendered from it.
    CHART / "Chart.yaml": lambda: _with_version(CHART / "Chart.yaml", '^version: |^appVersion: "'),
    RESTORE: lambda: _with_version(RESTORE, "image: qgars:"),
    CHART / "dashboards/qgars-fleet.json": lambda: _json(dashboards()["qgars-fleet"]),
    CHART / "dashboards/qgars-node.json": lambda: _json(dashboards()["qgars-node"]),
    CHART / "values.schema.json": values_schema,
    CHECKOUT / "deploy/qgars.yaml": manifests,
}

if __name__ == "__main__":
    for path, generate in GENERATED.items():
        path.write_text(generate(), encoding="utf-8")
