"""The chart, rendered by a real `helm template`."""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
import yaml

from qgars_agent.config.model import Settings
from tests.deploy.tools import CHART, tool

OLDEST, NEWEST = "1.33", "1.36"


def template(*arguments, values=None, release="qgars", chart=CHART):
    helm = tool("helm") or pytest.skip("helm is not on PATH")
    command = [helm, "template", release, chart, "--namespace=ops", *arguments, "-f", "-"]
    return subprocess.run(command, input=json.dumps(values or {}), capture_output=True, text=True)


def render(*arguments, **options):
    result = template(*arguments, **options)
    assert result.returncode == 0, result.stderr
    return [each for each in yaml.safe_load_all(result.stdout) if each]


def notes(*arguments):
    """What `helm install` prints at its end. `helm template` shows that only inside an object."""
    wrapper = 'notes: {{ include (print .Template.BasePath "/NOTES.txt") . | quote }}'
    with tempfile.TemporaryDirectory() as folder:
        chart = shutil.copytree(CHART, Path(folder, "qgars"))
        (chart / "templates/notes.yaml").write_text(wrapper)
        (shown,) = render("--show-only=templates/notes.yaml", *arguments, chart=chart)
    return shown["notes"]


def only(kind, objects):
    (found,) = (each for each in objects if each["kind"] == kind)
    return found


def pod_spec(*arguments, **options):
    return only("DaemonSet", render(*arguments, **options))["spec"]["template"]["spec"]


def settings_of(spec):
    variables = spec["containers"][0]["env"]
    return Settings(
        **{
            each["name"].removeprefix("QGARS_").lower(): each.get("value", "from the pod")
            for each in variables
            if each["name"].startswith("QGARS_")
        }
    )
