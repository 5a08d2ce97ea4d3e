"""containerd's store of images, filled on the host: the guest would need many minutes."""

import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from tests.e2e.guest import small_images
from tests.e2e.guest.cache import built
from tests.e2e.guest.packages import conda_programs, system_root
from tests.e2e.pods import PROMETHEUS

CONFIG = """
version = 2
root = "{root}"
state = "{scratch}/state"
disabled_plugins = ["io.containerd.grpc.v1.cri", "io.containerd.internal.v1.opt"]
grpc.address = "{scratch}/socket"
"""


def image_store(archives: Sequence[Path]) -> Path:
    """A store with these archives, and with the images that the cluster itself needs."""
    recipe = Path(small_images.__file__).read_text()
    inputs = [*archives, system_root(), conda_programs(), PROMETHEUS, recipe]
    return built("store", inputs, lambda root: _fill(root, archives))


def _fill(root: Path, archives: Sequence[Path]) -> None:
    programs = system_root() / "usr/bin"
    with tempfile.TemporaryDirectory(prefix="store-") as folder:
        scratch = Path(folder)
        config, address, log = scratch / "config.toml", scratch / "socket", scratch / "log"
        config.write_text(CONFIG.format(root=root, scratch=scratch))
        # Namespaces of its own keep this containerd's mounts and sockets off the host.
        daemon = ["unshare", "--mount", "--net", programs / "containerd", "--config", config]
        load = [programs / "ctr", "--address", address, "--namespace=k8s.io", "images", "import"]
        with log.open("w") as output, subprocess.Popen(daemon, stderr=output) as containerd:
            try:
                _await_socket(containerd, address, log)
                for archive in (*small_images.write_node_images(scratch), *archives):
                    subprocess.run([*load, archive], stdout=output, check=True)
            finally:
                containerd.terminate()


def _await_socket(containerd: subprocess.Popen, address: Path, log: Path) -> None:
    while not address.exists():
        if containerd.poll() is not None:
            raise RuntimeError(f"containerd did not start:\n{log.read_text()}")
        time.sleep(0.1)
