"""The guest's disk: Debian with Docker, the node image, and each node's own files."""

import shutil
import subprocess
import tempfile
from pathlib import Path
from string import Template

from tests.e2e.guest.cache import link_tree, put
from tests.e2e.guest.node_image import NODE_FILES, write_node_image
from tests.e2e.guest.packages import kernel_root, system_root

DISK_SIZE = "16G"  # The file is sparse.
CGROUP_DRIVERS = ("systemd", "cgroupfs")
KUBELET_FLAGS = {
    "systemd": "--cgroup-driver=systemd",
    # kind's own root, /kubelet, exists only as a slice of systemd.
    "cgroupfs": "--cgroup-driver=cgroupfs --cgroup-root=/",
}


def write_disk(disk: Path, store: Path) -> None:
    with tempfile.TemporaryDirectory(dir=disk.parent) as scratch:
        root = Path(scratch, "root")
        link_tree(system_root(), root)
        link_tree(kernel_root() / "lib/modules", root / "usr/lib/modules")
        shutil.copy(Path(__file__).with_name("start-docker"), root)
        write_node_image(root / "var/lib/docker")
        for driver in CGROUP_DRIVERS:
            _write_node_files(root / "nodes" / driver, driver, store)
        pack = ["mkfs.ext4", "-q", "-O", "^has_journal", "-d", root, disk, DISK_SIZE]
        subprocess.run(pack, stdout=subprocess.DEVNULL, check=True)


def _write_node_files(folder: Path, driver: str, store: Path) -> None:
    """kind.yaml mounts this folder at /node. The kubelet and the runtime must agree on a driver."""
    config = Template((NODE_FILES / "containerd.toml").read_text())
    put(folder / "containerd.toml", config.substitute(is_systemd=str(driver == "systemd").lower()))
    put(folder / "kubelet.env", f'DRIVER_FLAGS="{KUBELET_FLAGS[driver]}"\n')
    # The nodes share the images' files, and so the emulator's translation of their code.
    link_tree(store, folder / "store")
    for database in store.glob("*/*.db"):
        own = folder / "store" / database.relative_to(store)
        own.unlink()
        shutil.copy(database, own)
