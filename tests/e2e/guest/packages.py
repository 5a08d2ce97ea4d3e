"""What the guest takes from Debian and from conda-forge."""

import os
import platform
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.e2e.guest.cache import built
from tests.support.guest_kernel import kernel_package

DEBIAN = "bookworm"
KUBERNETES = "1.34.3"
CONDA_PACKAGES = (
    "kubernetes-kind=0.31.0",
    f"kubernetes-server={KUBERNETES}",
    f"kubernetes-client={KUBERNETES}",
    "prometheus=2.34.0",  # Debian's is built without Kubernetes service discovery.
)
SYSTEM_PACKAGES = (
    *("systemd", "iptables", "iproute2", "kmod", "busybox-static"),
    *("docker.io", "containernetworking-plugins", "etcd-server"),
)
HOST_PACKAGES = {
    "qemu-system-x86_64": "qemu-system-x86",
    "mmdebstrap": "mmdebstrap",
    "buildah": "buildah",
    "mkfs.ext4": "e2fsprogs",
    "modprobe": "kmod",
    "cpio": "cpio",
}


def missing_tools() -> str | None:
    """Why this machine cannot build the guest, or None if it can."""
    if (sys.platform, platform.machine()) != ("linux", "x86_64") or not shutil.which("apt-get"):
        return "the guest is built on x86-64 Debian"
    if os.geteuid() != 0:
        return "the guest's files keep their owners, so building it needs root"
    if absent := [package for tool, package in HOST_PACKAGES.items() if not shutil.which(tool)]:
        return f"run `apt-get install --no-install-recommends {' '.join(absent)}`"
    if not shutil.which("micromamba"):
        return "kind and Kubernetes come from conda-forge, so micromamba must be on PATH"
    if kernel_package() is None:
        return "apt lists no kernel for the guest: run `apt-get update`"
    return None


def system_root() -> Path:
    """One Debian serves as the guest's root and as the nodes'."""
    return _debian("system", SYSTEM_PACKAGES)


def python_root() -> Path:
    """The base of the image under test."""
    return _debian("python", ("python3", "python3-venv", "libstdc++6"))


def conda_programs() -> Path:
    def install(folder: Path) -> None:
        create = ["micromamba", "create", "--yes", "--quiet", "--prefix", folder / "prefix"]
        channel = ["--override-channels", "-c", "conda-forge"]
        subprocess.run([*create, *channel, *CONDA_PACKAGES], check=True)

    return built("conda", CONDA_PACKAGES, install) / "prefix/bin"


def kernel_root() -> Path:
    """The files of Debian's kernel package, with none of its scripts run."""
    package = kernel_package()

    def unpack(folder: Path) -> None:
        with tempfile.TemporaryDirectory() as scratch:
            subprocess.run(["apt-get", "download", "-qq", package], cwd=scratch, check=True)
            (archive,) = Path(scratch).iterdir()
            subprocess.run(["dpkg-deb", "--extract", archive, folder], check=True)
        (modules,) = (folder / "lib/modules").iterdir()
        subprocess.run(["depmod", "--basedir", folder, modules.name], check=True)

    return built("kernel", [package], unpack)


def _debian(name: str, packages: tuple[str, ...]) -> Path:
    options = [
        *("--quiet", "--variant=essential", f"--include={','.join(packages)}"),
        *(f"--dpkgopt=path-exclude=/usr/share/{each}/*" for each in ("doc", "locale", "man")),
        "--dpkgopt=force-unsafe-io",
        DEBIAN,
    ]
    # A mount namespace of its own, so that an interrupted build leaves nothing mounted.
    command = ["unshare", "--mount", "mmdebstrap", *options]
    return built(name, options, lambda root: subprocess.run([*command, root], check=True))
