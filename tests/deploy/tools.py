"""Real `helm` and the like: pinned conda-forge builds where there is micromamba, else from PATH.

`python -m tests.deploy.tools helm ARGS...` runs one.
"""

import functools
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
CHART = CHECKOUT / "charts" / "qgars"
PROJECT = tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
VERSION = PROJECT["version"]
# By version. An upgrade must work from each.
RELEASED_CHARTS = {
    path.stem.removeprefix("qgars-"): path
    for path in sorted(CHECKOUT.glob("tests/deploy/released/*.tgz"))
}
PACKAGES = {
    "helm": "kubernetes-helm=4.2.0",
    "kubectl": "kubernetes-client=1.34.3",
    "actionlint": "actionlint=1.7.12",
    "cosign": "cosign=3.0.4",
    "syft": "syft=1.44.0",
}
INSTALLED = CHECKOUT / ".cache" / "tools"


@functools.cache
def tool(name: str) -> str | None:
    """The path of one of `PACKAGES`, or None where there is none."""
    program = INSTALLED / PACKAGES[name] / name
    if not program.exists():
        if shutil.which("micromamba") is None:
            return shutil.which(name)
        _install(PACKAGES[name], program)
    return str(program)


def _install(package: str, program: Path) -> None:
    program.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=program.parent) as scratch:
        prefix = Path(scratch, "prefix")
        create = ["micromamba", "create", "--yes", "--quiet", "--prefix", prefix]
        subprocess.run([*create, "--override-channels", "-c", "conda-forge", package], check=True)
        # The program stands alone, and a rename keeps parallel tests from seeing half of it.
        (prefix / "bin" / program.name).rename(program)


if __name__ == "__main__":
    wanted = sys.argv[1]
    found = tool(wanted) or sys.exit(f"neither {wanted} nor micromamba, to install it, is on PATH")
    os.execv(found, sys.argv[1:])
