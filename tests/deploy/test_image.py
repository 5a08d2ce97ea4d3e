from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.deploy.tools import CHECKOUT, PROJECT


def test_pins_satisfy_the_package():
    lines = (CHECKOUT / "deploy/requirements.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))

    for needed in map(Requirement, PROJECT["dependencies"]):
        pinned = pins.get(canonicalize_name(needed.name))
        assert pinned and pinned in needed.specifier, f"{needed}: run `make requirements`"
