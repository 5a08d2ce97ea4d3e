"""A node image for kind, written straight into Docker's data: `docker import` takes minutes."""

import hashlib
import json
import shutil
from pathlib import Path

from tests.e2e.guest.cache import link_tree, put
from tests.e2e.guest.packages import KUBERNETES, conda_programs, system_root
from tests.e2e.guest.small_images import CONTROL_PLANE, image_config

NODE_IMAGE = "localhost/qgars-node:latest"
NODE_FILES = Path(__file__).parent / "node"
UNITS = "etc/systemd/system"
FOLDERS = {
    "usr/local/bin": ("boot-node", "connect-pods"),
    UNITS: ("containerd.service", "kubelet.service", "multi-user.target"),
    "kind/manifests": ("default-cni.yaml",),
}
CONFIG = {
    "Entrypoint": ["/usr/local/bin/boot-node"],
    "Env": ["PATH=/usr/local/bin:/usr/sbin:/usr/bin", "container=docker"],
}
# With kubeadm's own requests, a Job on the same node makes the API time out.
CPU_REQUESTS = {"kube-apiserver": "600m", "etcd": "300m"}


def write_node_image(docker_data: Path) -> None:
    """The layout is that of the overlay2 driver, which checks no digest but the image's own."""
    layer = hashlib.sha256(NODE_IMAGE.encode()).hexdigest()
    config = image_config(CONFIG, layer)
    image = hashlib.sha256(config).hexdigest()
    short_name = layer[:26].upper()
    names = {NODE_IMAGE.partition(":")[0]: {NODE_IMAGE: f"sha256:{image}"}}

    index = docker_data / "image/overlay2"
    put(index / "repositories.json", json.dumps({"Repositories": names}))
    put(index / "imagedb/content/sha256" / image, config.decode())
    for name, text in {"diff": f"sha256:{layer}", "size": "0", "cache-id": layer}.items():
        put(index / "layerdb/sha256" / layer / name, text)

    layers = docker_data / "overlay2"
    put(layers / layer / "link", short_name)
    (layers / "l").mkdir()
    (layers / "l" / short_name).symlink_to(f"../{layer}/diff")
    _write_root(layers / layer / "diff")


def _write_root(root: Path) -> None:
    link_tree(system_root(), root)
    # Docker copies /var for each node, and Debian's units would start a Docker of their own.
    for unwanted in ("var/lib", "var/cache", UNITS):
        shutil.rmtree(root / unwanted)
    for folder, names in FOLDERS.items():
        (root / folder).mkdir(parents=True, exist_ok=True)
        for name in names:
            shutil.copy(NODE_FILES / name, root / folder)
    for name in ("kubeadm", "kubectl", "kubelet"):
        shutil.copy(conda_programs() / name, root / "usr/local/bin")
    # A worker's kubelet would log each second that this folder is missing.
    (root / "etc/kubernetes/manifests").mkdir(parents=True)
    put(root / "kind/version", f"v{KUBERNETES}")
    # Probes would restart programs that are only slow, and Debian's etcd lacks their paths.
    no_probes = dict.fromkeys(("startupProbe", "livenessProbe", "readinessProbe"))
    for name in ("etcd", *CONTROL_PLANE):
        resources = {"requests": {"cpu": CPU_REQUESTS.get(name, "100m")}}
        patch = {"spec": {"containers": [{"name": name, "resources": resources, **no_probes}]}}
        put(root / f"etc/kubeadm-patches/{name}.json", json.dumps(patch))
