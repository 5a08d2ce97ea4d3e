"""The package, the image and the chart share the version in pyproject.toml."""

import os
import subprocess
import tarfile

import pytest

from tests.deploy.render import only, render
from tests.deploy.tools import CHART, CHECKOUT, VERSION, tool


def test_the_packaged_chart_is_whole_and_runs_the_image_of_its_version(tmp_path):
    helm = tool("helm") or pytest.skip("helm is not on PATH")
    subprocess.run([helm, "package", CHART, "--destination", tmp_path], check=True)
    package = tmp_path / f"qgars-{VERSION}.tgz"
    everything = ("-f", CHART / "ci/monitoring-values.yaml")
    objects = render(*everything, chart=package)
    containers = only("DaemonSet", objects)["spec"]["template"]["spec"]["containers"]

    assert objects == render(*everything)
    assert {each["image"] for each in containers} == {f"qgars:{VERSION}"}
    with tarfile.open(package) as archive:
        assert {"qgars/README.md", "qgars/values-paper.yaml"} <= set(archive.getnames())


def test_make_tags_the_image_with_the_version():
    def make(*arguments):
        command = ["make", "--silent", "--no-print-directory", "-C", CHECKOUT, *arguments]
        return subprocess.check_output(command, text=True, env={"PATH": os.environ["PATH"]})

    assert make("version") == f"{VERSION}\n"
    assert f" -t qgars:{VERSION} " in make("--dry-run", "image")
