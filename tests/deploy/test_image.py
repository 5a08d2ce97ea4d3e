"""What goes into the image: its pins, and what it leaves out of them."""

import re
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from deploy.trim import unused
from tests.deploy.tools import CHECKOUT, PROJECT

BACKEND = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["build-system"]["requires"]
SITE_PACKAGES = Path(sysconfig.get_path("purelib"))
LOAD_AND_LIST = """
import importlib, pkgutil, sys
import qgars_agent
from kubernetes.client import ApiClient

ApiClient()
for module in pkgutil.walk_packages(qgars_agent.__path__, "qgars_agent."):
    if not {"lab", "__main__"} & set(module.name.split(".")):
        importlib.import_module(module.name)
for module in list(sys.modules.values()):
    print(vars(module).get("__file__") or "")
"""


@pytest.mark.parametrize(
    ("file", "wanted"),
    [("requirements.txt", PROJECT["dependencies"]), ("build-requirements.txt", BACKEND)],
    ids=["package", "backend"],
)
def test_pins_have_hashes_and_satisfy_the_package(file, wanted):
    text = (CHECKOUT / "deploy" / file).read_text()
    pinned_by_hash = r"^([\w.-]+)==(\S+)(?: \\\n +--hash=sha256:[0-9a-f]{64})+$"
    pins = dict(re.findall(pinned_by_hash, text, re.MULTILINE))

    assert not re.sub(f"{pinned_by_hash}|^#.*", "", text, flags=re.MULTILINE).strip()
    for needed in map(Requirement, wanted):
        pinned = pins.get(canonicalize_name(needed.name))
        assert pinned and pinned in needed.specifier, f"{needed}: run `make requirements`"


def test_no_module_of_the_agent_or_the_solver_loads_what_the_image_leaves_out():
    command = [sys.executable, "-c", LOAD_AND_LIST]
    loaded = set(map(Path, subprocess.check_output(command, text=True).splitlines()))
    with_folders = loaded.union(*(file.parents for file in loaded))

    assert {SITE_PACKAGES / name for name in ("kubernetes", "numba", "numpy")} <= with_folders
    assert with_folders.isdisjoint([*unused(SITE_PACKAGES), SITE_PACKAGES / "aiohttp"])
