"""The agent's settings in a values file of the Helm chart."""

from pathlib import Path

import yaml

from qgars_agent.config.file import SettingsError, parse_settings, read_text, refuse_if_blank
from qgars_agent.config.load import Sources
from qgars_agent.config.model import Settings, closest
from qgars_agent.config.yaml_text import compose, plain

CHART_VALUES = frozenset(
    {
        *("image", "mode", "settings", "podEvents", "podSource", "kubelet", "stateDir", "agent"),
        *("solver", "priorityClassName", "nodeSelector", "affinity", "tolerations", "global"),
        *("maxUnavailable", "updateStrategy", "minReadySeconds", "startupDelaySeconds"),
        *("commonLabels", "podLabels", "podAnnotations", "podMonitor", "prometheusRule"),
        *("dashboards", "networkPolicy"),
    }
)
SET_BY_THE_CHART = frozenset(
    {
        *("mode", "pod_events", "fleet_pause", "cgroup_root", "state_dir", "sched_features"),
        *("solver", "metrics_address", "node_name", "pod_uid", "pod_source", "api_url"),
        *("kubelet_url", "kubelet_ca_file", "kubelet_skip_verify", "cluster_ca_file", "token_file"),
    }
)
_SETTING_OF_VALUE = {"mode": "mode", "podEvents": "pod_events"}


def read_any_settings(path: Path) -> Settings:
    """From a values file or a settings file, and from no variable. Raises `SettingsError`."""
    text = read_text(path)
    refuse_if_blank(text, path)
    values = _chart_values(text, path)
    given = parse_settings(text, path) if values is None else _settings_in(values, path)
    return Sources(path).settings(given)


def _chart_values(text: str, path: Path) -> dict[str, object] | None:
    """As the chart passes them on, or None if the file has no key that only the chart knows."""
    try:
        # This also bounds what aliases expand to, and finds keys that are set twice.
        typed = plain(compose(text))
    except ValueError as error:
        raise SettingsError(f"{path}: {error}") from None
    if not isinstance(typed, dict) or not any(
        key in CHART_VALUES and (key not in Settings.model_fields or isinstance(value, dict))
        for key, value in typed.items()
    ):
        return None
    try:
        return {str(key): _as_text(value) for key, value in yaml.safe_load(text).items()}
    except (yaml.YAMLError, ValueError) as error:
        raise SettingsError(f"{path}: not valid YAML: {error}") from None


def _as_text(value: object) -> object:
    """Helm does make YAML's guesses, so the agent gets `off` as false and `1.10` as 1.1."""
    if isinstance(value, dict):
        return {_as_text(key): _as_text(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_as_text(each) for each in value]
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return None if value is None else str(value).strip()


def _settings_in(values: dict[str, object], path: Path) -> dict[str, object]:
    for key, value in values.items():
        if key in CHART_VALUES or value is None:
            continue
        if key in Settings.model_fields.keys() - SET_BY_THE_CHART:
            raise SettingsError(f"{key} in {path} belongs under `settings`")
        raise SettingsError(f"unknown value {key[:80]!r} in {path}{closest(key, CHART_VALUES)}")
    section = values.get("settings") or {}
    if not isinstance(section, dict):
        raise SettingsError(f"settings in {path} must hold `name: value` lines")
    settings = {str(name): value for name, value in section.items()}
    for name in sorted(settings.keys() & SET_BY_THE_CHART):
        if settings[name] is not None:
            raise SettingsError(f"{name} in {path}: the chart sets it, so not under `settings`")
    return settings | {name: values.get(key) for key, name in _SETTING_OF_VALUE.items()}
