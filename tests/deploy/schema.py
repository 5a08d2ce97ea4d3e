"""The part of the chart's schema that comes from the agent's own model of its settings."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

from qgars_agent.config.load import allowed_values
from qgars_agent.config.model import POOL_SETTINGS, Settings
from qgars_agent.config.rules import EFFECTS
from qgars_agent.config.values import SET_BY_THE_CHART
from tests.deploy.decimal_patterns import at_least, at_most

_MODEL = Settings.model_json_schema()
_DECIMAL = r"\+?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
_NO_UNIT = {"": Decimal(1)}
_SECONDS_PER_UNIT = {"( ?s)?": Decimal(1), " ?ms": Decimal("0.001"), " ?m": Decimal(60)}
# A bound in minutes may have no end of digits. It is rounded outwards to this.
_PRECISION = Decimal("1e-9")


def settings_properties() -> dict:
    settings = {
        name: _translate(described, name)
        for name, described in _MODEL["properties"].items()
        if name not in SET_BY_THE_CHART
    }
    settings["rules"]["items"]["anyOf"] = [{"required": [effect]} for effect in EFFECTS]
    places = {name: f"settings/properties/{name}" for name in settings} | {"mode": "mode"}
    settings["pools"]["items"]["properties"]["settings"] = {
        "type": "object",
        "additionalProperties": False,
        "properties": {
            name: {"$ref": f"#/properties/{places[name]}"} for name in sorted(POOL_SETTINGS)
        },
    }
    return settings


def _translate(described: dict, setting: str) -> dict:
    """From what the agent has once it has read a value, to what Helm may be given."""
    described = described.get("anyOf", [described])[0]
    if "$ref" in described:
        described = _MODEL["$defs"][described["$ref"].rpartition("/")[2]]
    rule = {k: v for k, v in described.items() if k not in ("default", "description", "title")}
    if "items" in rule:
        rule["items"] = _translate(rule["items"], setting)
    for part in rule.keys() & {"properties", "patternProperties"}:
        rule[part] = {name: _translate(each, setting) for name, each in rule[part].items()}
        rule |= {"additionalProperties": False, "minProperties": 1}
    if rule.get("type") == "number":
        rule |= _number_as_text(rule, is_duration=allowed_values(setting).endswith("seconds"))
    if rule.get("type") == "string" and not rule.keys() & {"enum", "format"}:
        # Helm reads a label's `true` or `2` as no text, and the agent reads it back as text.
        rule["type"] = ["string", "integer", "boolean"]
    return rule


def _number_as_text(rule: dict, is_duration: bool) -> dict:
    """Durations are text, and so is any fraction that comes through `--set`."""
    units = _SECONDS_PER_UNIT if is_duration else _NO_UNIT
    lowest = Decimal(str(rule.get("minimum", rule.get("exclusiveMinimum"))))
    highest = Decimal(str(rule["maximum"]))

    def bounded(bound, matching, rounding):
        each = [
            matching((bound / size).quantize(_PRECISION, rounding)) + unit
            for unit, size in units.items()
        ]
        return rf"^\+?({'|'.join(each)})$|\d\.?[eE]"  # An exponent is left to the agent.

    shape = "a duration, such as 200ms, 5s or 10m" if is_duration else "a number"
    unit = "s" if is_duration else ""
    patterns = {
        shape: f"^{_DECIMAL}({'|'.join(units)})$",
        f"at least {lowest.normalize():f}{unit}": bounded(lowest, at_least, ROUND_FLOOR),
        f"at most {highest.normalize():f}{unit}": bounded(highest, at_most, ROUND_CEILING),
    }
    # Helm's error shows only the pattern. So each starts with words, which `.^` never lets match.
    explained = [f".^ must be {words} |{pattern}" for words, pattern in patterns.items()]
    return {"type": ["number", "string"], "allOf": [{"pattern": each} for each in explained]}
