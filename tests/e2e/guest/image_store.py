"""containerd's store as a disk image, filled on the host: the guest would need many minutes."""

import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

CONFIG = """
version = 3
root = "{scratch}/root"
state = "{scratch}/state"
imports = []
disabled_plugins = [
  "io.containerd.cri.v1.images", "io.containerd.cri.v1.runtime", "io.containerd.grpc.v1.cri",
  "io.containerd.internal.v1.opt", "io.containerd.nri.v1.nri",
]
"""


def write_image_store(binaries: Path, archives: Sequence[Path], disk: Path, log: Path) -> None:
    with tempfile.TemporaryDirectory(prefix="store-") as scratch, log.open("w") as output:
        config, address = Path(scratch, "config.toml"), f"{scratch}/socket"
        config.write_text(CONFIG.format(scratch=scratch))
        # Namespaces of its own keep this containerd's mounts and sockets off the host.
        daemon = ["unshare", "--mount", "--net", binaries / "containerd", "--config", config]
        client = [binaries / "ctr", "--address", address, "--namespace", "k8s.io"]
        with subprocess.Popen([*daemon, "--address", address], stderr=output) as containerd:
            try:
                _await_socket(containerd, Path(address), log)
                for archive in archives:
                    load = [*client, "images", "import", "--local", archive]
                    subprocess.run(load, stdout=output, check=True)
            finally:
                containerd.terminate()
        pack = ["mkfs.ext4", "-q", "-O", "^has_journal", "-d", f"{scratch}/root", disk, "8G"]
        subprocess.run(pack, stdout=output, check=True)


def _await_socket(containerd: subprocess.Popen, address: Path, log: Path) -> None:
    while not address.exists():
        if containerd.poll() is not None:
            raise RuntimeError(f"containerd did not start: see {log}")
        time.sleep(0.1)
