"""Debian's kernel for the guest: unpacked into `.cache/`, never installed, so no boot hook runs."""

import fcntl
import lzma
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
CACHE = CHECKOUT / ".cache" / "guest"
# Debian 12 offers 6.12 under the first name; later releases under the second.
META_PACKAGES = ("linux-image-6.12-amd64", "linux-image-amd64")
MODULES = (
    *("9pnet_virtio", "9p", "overlay"),
    *("virtio_blk", "crc32c_generic", "ext4"),
    *("virtio_net", "veth"),
)


def kernel_package() -> str | None:
    """The current kernel package that apt knows of."""
    for meta in META_PACKAGES:
        listing = subprocess.run(["apt-cache", "depends", meta], capture_output=True, text=True)
        if found := re.search(r"linux-image-\d+\.\d+\.\d\S+", listing.stdout):
            return found[0]
    return None


def is_unpacked() -> bool:
    return (CACHE / "kernel").is_dir()


def kernel_folder() -> Path:
    """A folder with `vmlinuz` and `modules/`, whose names sort in loading order."""
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not is_unpacked():
            with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
                _download(Path(scratch)).rename(CACHE / "kernel")
    return CACHE / "kernel"


def _download(scratch: Path) -> Path:
    package = kernel_package()
    if package is None:
        raise RuntimeError("apt lists no amd64 kernel: run `apt-get update`")
    fetch = subprocess.run(
        ["apt-get", "download", package], cwd=scratch, capture_output=True, text=True
    )
    if fetch.returncode:
        raise RuntimeError(f"`apt-get download {package}` failed:\n{fetch.stderr}")
    tree, kept = scratch / "tree", scratch / "kept"
    subprocess.run(["dpkg-deb", "--extract", next(scratch.glob("*.deb")), tree], check=True)
    (kept / "modules").mkdir(parents=True)
    shutil.copy(next(tree.glob("boot/vmlinuz-*")), kept / "vmlinuz")
    for position, (name, code) in enumerate(_with_dependencies(tree).items()):
        (kept / "modules" / f"{position:02}-{name}.ko").write_bytes(code)
    return kept


def _with_dependencies(tree: Path) -> dict[str, bytes]:
    files = {path.name.split(".")[0].replace("-", "_"): path for path in tree.rglob("*.ko.xz")}
    ordered: dict[str, bytes] = {}

    def add(name: str) -> None:
        if name in ordered or name not in files:  # One that has no file is built in.
            return
        code = lzma.decompress(files[name].read_bytes())
        depends = re.search(rb"\0depends=([^\0]*)", code)
        for dependency in depends[1].decode().split(",") if depends else ():
            add(dependency.replace("-", "_"))
        ordered[name] = code

    for module in MODULES:
        add(module)
    return ordered
