"""The pod sandbox image, made from the host's static busybox: the guest can pull nothing."""

import hashlib
import io
import json
import shutil
from pathlib import Path
from tarfile import TarFile, TarInfo


def write_sandbox_image(path: Path) -> None:
    layer = _tar({"busybox": Path(shutil.which("busybox")).read_bytes()})
    config = {
        "architecture": "amd64",
        "os": "linux",
        "config": {"Entrypoint": ["/busybox", "sleep", "inf"]},
        "rootfs": {"type": "layers", "diff_ids": [f"sha256:{hashlib.sha256(layer).hexdigest()}"]},
    }
    manifest = {"Config": "config.json", "RepoTags": ["localhost/sandbox:1"], "Layers": ["layer"]}
    files = {
        "layer": layer,
        "config.json": json.dumps(config).encode(),
        "manifest.json": json.dumps([manifest]).encode(),
    }
    path.write_bytes(_tar(files))


def _tar(files: dict[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with TarFile(fileobj=buffer, mode="w") as archive:
        for name, content in files.items():
            entry = TarInfo(name)
            entry.size, entry.mode = len(content), 0o755
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()
