"""The guest's kernel and first process, built from Debian's packages and kept in a cache."""

import hashlib
import re
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from qgars_agent.lab.node.processes import LabError

SOURCES = Path(__file__).with_name("guest")
# With the clock that counts instructions, these hang as they start their second CPU.
_NEVER_BOOT = ("6.1",)


@dataclass(frozen=True)
class Image:
    folder: Path
    """Holds `vmlinuz` and `initrd`. Its name changes with the kernel and the guest's sources."""
    release: str


def build_image(series: str, cache: Path) -> Image:
    """`series` is a kernel such as 6.12. Its packages are unpacked, never installed."""
    if series in _NEVER_BOOT:
        raise LabError(f"Linux {series} hangs in this guest as it starts its second CPU")
    release = _newest_release(series)
    sources = b"".join(path.read_bytes() for path in sorted(SOURCES.iterdir()))
    image = Image(cache / f"{release}-{hashlib.sha256(sources).hexdigest()[:12]}", release)
    if not image.folder.is_dir():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            _build(release, Path(scratch).resolve()).rename(image.folder)
    return image


def _newest_release(series: str) -> str:
    # Debian's own series has no number in the name of its meta-package.
    for meta in (f"linux-image-{series}-amd64", "linux-image-amd64"):
        listing = _run("apt-cache", "depends", meta, check=False)
        if found := re.search(rf"linux-image-({re.escape(series)}\.\d\S+)-amd64", listing):
            return found[1]
    raise LabError(f"apt lists no amd64 kernel {series}; it may need `apt-get update`")


def _build(release: str, scratch: Path) -> Path:
    headers, tree, built = f"linux-headers-{release}-amd64", scratch / "tree", scratch / "built"
    tools = re.findall(
        r"linux-(?:kbuild\S+|headers\S+common)", _run("apt-cache", "depends", headers)
    )
    _run("apt-get", "download", f"linux-image-{release}-amd64", headers, *tools, cwd=scratch)
    for package in scratch.glob("*.deb"):
        _run("dpkg-deb", "--extract", package, tree)
    # The headers expect to be installed, and would want tools for debugging data beside them.
    kernel = tree / "usr/src" / headers
    makefile = kernel / "Makefile"
    makefile.write_text(makefile.read_text().replace("/usr/src", str(tree / "usr/src")))
    (kernel / "vmlinux").unlink(missing_ok=True)

    sources = shutil.copytree(SOURCES, scratch / "sources")
    (sources / "Makefile").write_text("obj-m := work.o\n")
    _run("make", "-C", kernel, f"M={sources}", "modules")
    _run("strip", "--strip-debug", "work.ko", cwd=sources)
    _run("gcc", "-O2", "-static", "init.c", "-o", "init", cwd=sources)
    built.mkdir()
    _run("cpio", "-oH", "newc", "-F", built / "initrd", cwd=sources, text="init\nwork.ko\n")
    shutil.copy(tree / f"boot/vmlinuz-{release}-amd64", built / "vmlinuz")
    return built


def _run(*command: str | Path, cwd: Path | None = None, text: str = "", check: bool = True) -> str:
    if not shutil.which(command[0]):
        raise LabError(f"{command[0]} is missing; this benchmark needs Debian on amd64")
    done = subprocess.run(command, cwd=cwd, input=text, capture_output=True, text=True, check=False)
    if check and done.returncode:
        raise LabError(f"`{' '.join(map(str, command))}` failed:\n{done.stderr}")
    return done.stdout
