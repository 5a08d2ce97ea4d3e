"""The images that a cluster would pull, each made of one program: the guest can pull nothing."""

import hashlib
import io
import json
import subprocess
from pathlib import Path
from tarfile import DIRTYPE, SYMTYPE, TarFile, TarInfo

from tests.e2e.guest.packages import KUBERNETES, conda_programs, system_root
from tests.e2e.pods import BUSYBOX, PROMETHEUS

# kind.yaml and node/containerd.toml ask for these names.
REPOSITORY = "localhost/kubernetes"
ETCD = f"{REPOSITORY}/etcd:3.4.23"
PAUSE = f"{REPOSITORY}/pause:1"
CONTROL_PLANE = ("kube-apiserver", "kube-controller-manager", "kube-scheduler")
LIBRARIES = ("lib64/ld-linux-x86-64.so.2", "lib/x86_64-linux-gnu/libc.so.6")
# Go's collector, and its wake-ups between CPUs, cost the emulator dearly.
GO_SETTINGS = ("GOGC=400", "GOMAXPROCS=1")


def write_node_images(folder: Path) -> list[Path]:
    system, conda = system_root(), conda_programs()
    programs = {f"{REPOSITORY}/{name}:v{KUBERNETES}": conda / name for name in CONTROL_PLANE}
    programs |= {ETCD: system / "usr/bin/etcd", PROMETHEUS: conda / "prometheus"}
    # The loader is an absolute link, so both files are read from the folder that it points to.
    libraries = {
        path: (system / "usr/lib/x86_64-linux-gnu" / Path(path).name).read_bytes()
        for path in LIBRARIES
    }
    archives = [write_busybox(folder / "pause.tar", PAUSE, ["/bin/sleep", "inf"])]
    for image, program in programs.items():
        layer = _tar({f"bin/{program.name}": program.read_bytes(), **libraries})
        config = {"Entrypoint": [f"/bin/{program.name}"], "Env": ["PATH=/bin", *GO_SETTINGS]}
        archives.append(_write_image(folder / f"{program.name}.tar", image, layer, config))
    return archives


def write_busybox(path: Path, image: str = BUSYBOX, command: list[str] | None = None) -> Path:
    busybox = system_root() / "usr/bin/busybox"
    applets = set(subprocess.check_output([busybox, "--list"], text=True).split()) - {"busybox"}
    links = {f"bin/{name}": "busybox" for name in sorted(applets)}
    layer = _tar({"bin/busybox": busybox.read_bytes()}, links)
    return _write_image(path, image, layer, {"Cmd": command or ["sh"], "Env": ["PATH=/bin"]})


def image_config(config: dict, layer_digest: str) -> bytes:
    """The description of an image of one layer."""
    rootfs = {"type": "layers", "diff_ids": [f"sha256:{layer_digest}"]}
    image = {"architecture": "amd64", "os": "linux", "config": config, "rootfs": rootfs}
    return json.dumps(image).encode()


def _write_image(path: Path, image: str, layer: bytes, config: dict) -> Path:
    manifest = {"Config": "config.json", "RepoTags": [image], "Layers": ["layer"]}
    files = {
        "layer": layer,
        "config.json": image_config(config, hashlib.sha256(layer).hexdigest()),
        "manifest.json": json.dumps([manifest]).encode(),
    }
    path.write_bytes(_tar(files))
    return path


def _tar(files: dict[str, bytes], links: dict[str, str] | None = None) -> bytes:
    buffer = io.BytesIO()
    with TarFile(fileobj=buffer, mode="w") as archive:
        for folder in sorted({each for name in files for each in Path(name).parents[:-1]}):
            entry = TarInfo(str(folder))
            entry.type, entry.mode = DIRTYPE, 0o755
            archive.addfile(entry)
        for name, content in files.items():
            entry = TarInfo(name)
            entry.size, entry.mode = len(content), 0o755
            archive.addfile(entry, io.BytesIO(content))
        for name, target in (links or {}).items():
            entry = TarInfo(name)
            entry.type, entry.linkname = SYMTYPE, target
            archive.addfile(entry)
    return buffer.getvalue()
