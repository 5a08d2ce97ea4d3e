"""What renders, runs: the chart's schema against the agent's own verdict."""

import json
import random
from collections import Counter
from decimal import Decimal

import jsonschema
import pytest
import yaml
from click.testing import CliRunner

from qgars_agent.cli import main
from qgars_agent.config.file import SettingsError
from qgars_agent.config.model import POOL_SETTINGS, Settings
from qgars_agent.config.values import CHART_VALUES, SET_BY_THE_CHART, read_any_settings
from tests.deploy.render import render, settings_of, template
from tests.deploy.tools import CHART

SCHEMA = json.loads((CHART / "values.schema.json").read_text())
SETTINGS = SCHEMA["properties"]["settings"]["properties"]
DEFAULTS = yaml.safe_load((CHART / "values.yaml").read_text())
NUMBERS = sorted(name for name, rule in SETTINGS.items() if "allOf" in rule)
# Names that are good for some setting, bad for another, or no text to YAML.
WORDS = ["shop", "a.b", "Run.ci.io", "Deployment", "*", "team-*", "a=b", "null", "no", "010", "1e3"]
WORDS += [20261224, -1, True, ""]
SECONDS_PER_UNIT = {"": 1, "s": 1, " s": 1, "ms": Decimal("0.001"), "m": 60}


def schema_accepts(settings):
    """Helm has the last word, but takes a hundred times as long."""
    return jsonschema.Draft7Validator(SCHEMA).is_valid(DEFAULTS | {"settings": settings})


def number_near_a_bound(rng, rule):
    bounds = [rule[key] for key in ("minimum", "exclusiveMinimum", "maximum") if key in rule]
    factor = rng.choice(["1", "1", "0.1", "0.5", "0.99", "1.01", "1.2", "2", "10"])
    return Decimal(str(rng.choice(bounds))) * Decimal(factor)


def as_text(rng, number):
    unit = rng.choice(list(SECONDS_PER_UNIT))
    return f"{round(number / SECONDS_PER_UNIT[unit], 7).normalize():f}{unit}"


def draw(rng, rule):
    """A value of the rule's type, which may well break the rest of the rule."""
    if "$ref" in rule:
        name = rule["$ref"].rpartition("/")[2]
        rule = SETTINGS.get(name) or SCHEMA["properties"][name]
    if "enum" in rule:
        return rng.choice(rule["enum"])
    if "maximum" in rule:
        number = number_near_a_bound(rng, rule)
        if rule["type"] == "integer":
            return int(number)
        return rng.choice([float(number), as_text(rng, number), f"{number:e}"])
    if "properties" in rule:
        names = rng.sample(sorted(rule["properties"]), 2) + rule.get("required", [])
        return {name: draw(rng, rule["properties"][name]) for name in names}
    if "patternProperties" in rule:
        return {str(rng.choice(WORDS)): rng.choice(WORDS)}
    if "items" in rule:
        return [draw(rng, rule["items"]) for _ in range(rng.choice([0, 1, 1, 2]))]
    return rng.random() < 0.5 if rule["type"] == "boolean" else rng.choice(WORDS)


def accepted_settings(rng):
    """Some plain settings and a list of sections, each drawn until the schema accepts it."""
    settings = {}
    for name in [*rng.sample(sorted(SETTINGS), 5), rng.choice(["rules", "pools"])]:
        while not schema_accepts({name: (value := draw(rng, SETTINGS[name]))}):
            pass
        settings[name] = value
    return settings


def test_the_agent_starts_with_what_the_schema_accepts_or_config_check_refuses_it_by_name(tmp_path):
    rng, file, verdicts = random.Random(27), tmp_path / "values.yaml", Counter()
    for _ in range(40):
        settings = accepted_settings(rng)
        file.write_text(json.dumps({"settings": settings}, indent=1))
        objects = render("--skip-tests", "-f", file)
        check = CliRunner().invoke(main, ["config", "check", str(file)], catch_exceptions=False)

        if check.exit_code == 0:
            started, checked = settings_of(objects), read_any_settings(file)
            own = set(SET_BY_THE_CHART) | {"pools"}
            assert started.model_dump(exclude=own) == checked.model_dump(exclude=own), settings
            assert [started.in_pool(pool).model_dump(exclude=own) for pool in started.pools] == [
                checked.in_pool(pool).model_dump(exclude=own) for pool in checked.pools
            ]
        else:
            assert any(name in check.output for name in settings), (settings, check.output)
            with pytest.raises(SettingsError):
                settings_of(objects)
        verdicts[check.exit_code == 0] += 1

    assert min(verdicts[True], verdicts[False]) >= 5


@pytest.mark.parametrize("name", NUMBERS)
def test_the_schema_bounds_a_number_in_text_as_the_agent_does(name):
    rng, rule = random.Random(name), SETTINGS[name]
    widest = {"pod_refresh": 0.05, "pod_list_max_age": 3600}
    for _ in range(100):
        text = as_text(rng, number_near_a_bound(rng, rule))
        try:
            is_good = bool(Settings.model_validate(widest | {name: text}))
        except ValueError as error:
            if "Input should be greater than " in str(error) and "exclusiveMinimum" in rule:
                continue  # The schema lets the bound itself through.
            is_good = False

        assert jsonschema.Draft7Validator(rule).is_valid(text) == is_good, text


RULE = {"name": "a", "match": {"namespace": "shop"}, "weight": 2}
POOL = {"name": "a", "node_labels": {"pool": "a"}}


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"epoch": "5s"}, ["epoch", "at most 0.5s"]),
        ({"rules": [RULE | {"name": "opt out"}]}, ["rules", "name"]),
        ({"rules": [{"name": "a", "match": RULE["match"]}]}, ["rules", "weight"]),
        ({"rules": [RULE | {"match": {"namespace": "team-*"}}]}, ["rules", "namespace"]),
        ({"pools": [POOL | {"settings": {"epoch": "5s"}}]}, ["pools", "epoch"]),
        ({"pools": [POOL | {"settings": {"ranker": "sort"}}]}, ["pools", "ranker"]),
        ({"pools": [POOL | {"node_labels": {}}]}, ["pools", "node_labels"]),
        ({"pod_events": True}, ["pod_events"]),
    ],
    ids=str,
)
def test_helm_refuses_a_bad_setting_by_name(settings, said):
    result = template(values={"settings": settings})

    assert result.returncode != 0
    assert all(words in result.stderr for words in said), result.stderr


def test_config_check_knows_the_charts_values():
    in_a_pool = SETTINGS["pools"]["items"]["properties"]["settings"]["properties"]

    assert SCHEMA["properties"].keys() == CHART_VALUES
    assert in_a_pool.keys() == set(POOL_SETTINGS)
