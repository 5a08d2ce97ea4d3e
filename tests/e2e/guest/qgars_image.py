"""The image of a source tree, by its own Dockerfile. Docker in the guest would need ten minutes."""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from tests.e2e.guest.cache import built
from tests.e2e.guest.packages import python_root

BASE = "localhost/python-base"
BASE_PYTHON = "3.11"
PINS = "deploy/*requirements.txt"
BUILD_INPUTS = ("Dockerfile", "pyproject.toml", PINS, "deploy/trim.py", "qgars_agent/**/*")


def qgars_archive(image: str, source: Path) -> Path:
    base = python_root()
    files = sorted(path for pattern in BUILD_INPUTS for path in source.glob(pattern))
    contents = [path.read_bytes() for path in files if path.is_file() and path.suffix != ".pyc"]

    def build(folder: Path) -> None:
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            _build(source, base, Path(scratch), f"docker-archive:{folder}/image.tar:{image}")

    return built(f"image-of-{source.name}", [image, base, *contents], build) / "image.tar"


def _build(source: Path, base: Path, scratch: Path, destination: str) -> None:
    def buildah(*arguments: str | Path) -> None:
        storage = ["--root", scratch / "root", "--runroot", scratch / "run"]
        command = ["unshare", "--mount", "buildah", *storage, "--storage-driver=overlay"]
        subprocess.run([*command, *arguments], stdout=subprocess.DEVNULL, check=True)

    # The host's pip knows how to reach an index, and the one in the build gets only its wheels.
    wheels = scratch / "wheels"
    backend = tomllib.loads((source / "pyproject.toml").read_text())["build-system"]["requires"]
    download = [sys.executable, "-m", "pip", "download", "-qq", "--only-binary=:all:"]
    target = [f"--python-version={BASE_PYTHON}", "--dest", wheels]
    # Releases before 0.3.0 do not pin their backend, and pip takes hashes for all or for none.
    for wanted in (backend, *(["--no-deps", "-r", pins] for pins in source.glob(PINS))):
        subprocess.run([*download, *target, *wanted], check=True)

    buildah("from", "--name=base", "scratch")
    buildah("add", "--quiet", "base", base, "/")
    variables = ("PATH=/usr/sbin:/usr/bin", "PIP_NO_INDEX=1", "PIP_FIND_LINKS=/mnt")
    buildah("config", *(f"--env={each}" for each in variables), "base")
    buildah("commit", "--quiet", "--rm", "base", BASE)
    buildah(
        *("build", "--quiet", "--isolation=chroot", "--pull-never", f"--volume={wheels}:/mnt:ro"),
        *(f"--build-arg=BASE_IMAGE={BASE}", "--tag=localhost/built", source),
    )
    buildah("push", "--quiet", "localhost/built", destination)
