"""Deletes from a site-packages folder what the image never loads: `python trim.py FOLDER`."""

import shutil
import sys
from pathlib import Path

UNUSED = (
    # The client's asyncio twin, and its typed calls and models. We use `ApiClient` and plain JSON.
    "kubernetes/aio",
    "kubernetes/client/api/*_api.py",
    "kubernetes/client/models/[!_]*.py",
    # The libraries' own tests.
    "llvmlite/tests",
    "numba/**/tests",
    "numpy/**/tests",
    # Type stubs, and what only builds extensions.
    "**/*.pyi",
    "numpy/distutils",
    "numpy/f2py",
)


def unused(site_packages: Path) -> list[Path]:
    return [path for pattern in UNUSED for path in site_packages.glob(pattern)]


if __name__ == "__main__":
    for path in unused(Path(sys.argv[1])):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)
