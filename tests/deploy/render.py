"""The chart, rendered by a real `helm template`."""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
import yaml

from qgars_agent.config.load import load_settings
from tests.deploy.tools import CHART, tool

OLDEST, NEWEST = "1.33", "1.36"


def template(*arguments, values=None, release="qgars", chart=CHART):
    helm = tool("helm") or pytest.skip("helm is not on PATH")
    command = [helm, "template", release, chart, "--namespace=ops", *arguments, "-f", "-"]
    return subprocess.run(command, input=json.dumps(values or {}), capture_output=True, text=True)


def render(*arguments, **options):
    result = template(*arguments, **options)
    assert result.returncode == 0, result.stderr
    return objects_in(result.stdout)


def objects_in(text):
    return [each for each in yaml.load_all(text, yaml.CSafeLoader) if each]


def notes(*arguments, **options):
    """What `helm install` prints at its end. `helm template` shows that only inside an object."""
    wrapper = 'notes: {{ include (print .Template.BasePath "/NOTES.txt") . | quote }}'
    with tempfile.TemporaryDirectory() as folder:
        chart = shutil.copytree(CHART, Path(folder, "qgars"))
        (chart / "templates/notes.yaml").write_text(wrapper)
        (shown,) = render("--show-only=templates/notes.yaml", *arguments, chart=chart, **options)
    return shown["notes"]


def only(kind, objects):
    (found,) = (each for each in objects if each["kind"] == kind)
    return found


def spec_of(objects):
    return only("DaemonSet", objects)["spec"]["template"]["spec"]


def pod_spec(*arguments, **options):
    return spec_of(render(*arguments, **options))


def agent_of(objects):
    return spec_of(objects)["containers"][0]


def variables_of(objects):
    return {each["name"]: each.get("value", "from the pod") for each in agent_of(objects)["env"]}


def settings_file(objects):
    """The text that the agent finds at QGARS_CONFIG, by way of its mounts."""
    folder, _, key = variables_of(objects)["QGARS_CONFIG"].rpartition("/")
    (mount,) = (each for each in agent_of(objects)["volumeMounts"] if each["mountPath"] == folder)
    (volume,) = (each for each in spec_of(objects)["volumes"] if each["name"] == mount["name"])
    named = [each for each in objects if each["metadata"]["name"] == volume["configMap"]["name"]]
    return only("ConfigMap", named)["data"][key]


def settings_of(objects):
    """What the agent's own loader makes of its file and its variables."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "settings.yaml")
        file.write_text(settings_file(objects), encoding="utf-8")
        return load_settings(file, variables_of(objects), {})
