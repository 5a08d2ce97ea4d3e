"""The QEMU guest that runs Docker. It sees none of the host's files, and has no route out."""

import contextlib
import lzma
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from tests.e2e.guest.cache import put
from tests.e2e.guest.packages import kernel_root, system_root
from tests.support.guest import FOR_THE_EMULATOR

CPUS = 2
MEMORY_MIB = 8192
DOCKER_PORT = 2375  # start-docker listens there.
BOOT_SECONDS = 600
DISK_MODULES = ("virtio_pci", "virtio_blk", "crc32c_generic", "ext4")
INIT = """#!/busybox sh
set -e
for module in /*.ko; do /busybox insmod "$module"; done
/busybox mkdir -p /dev /new
/busybox mount -t devtmpfs dev /dev
/busybox mount -t ext4 -o noatime /dev/vda /new
exec /busybox switch_root /new /start-docker
"""


@contextlib.contextmanager
def docker_in_guest(work: Path, docker_port: int, api_port: int) -> Iterator[dict[str, str]]:
    """Boot `work/disk`, and yield the variables that lead a Docker client to it."""
    (kernel,) = kernel_root().glob("boot/vmlinuz-*")
    _write_initramfs(work / "initramfs", kernel.name.removeprefix("vmlinuz-"))
    ports = {docker_port: DOCKER_PORT, api_port: api_port}
    forwards = ",".join(f"hostfwd=tcp:127.0.0.1:{here}-:{there}" for here, there in ports.items())
    command = [
        *("qemu-system-x86_64", "-nodefaults", "-no-reboot", "-display", "none"),
        *("-accel", "tcg,thread=multi,tb-size=2048", "-cpu", "Westmere"),
        *("-smp", str(CPUS), "-m", str(MEMORY_MIB), "-kernel", kernel, "-initrd", "initramfs"),
        *("-append", f"console=ttyS0 quiet panic=-1 apparmor=0 audit=0 {FOR_THE_EMULATOR}"),
        *("-serial", "file:console.log", "-monitor", "unix:monitor,server=on,wait=off"),
        *("-drive", "file=disk,format=raw,if=virtio,cache=unsafe"),
        *("-netdev", f"user,id=net,restrict=on,ipv6=off,{forwards}"),
        *("-device", "virtio-net-pci,netdev=net,romfile="),
    ]
    variables = {
        "DOCKER_HOST": f"tcp://127.0.0.1:{docker_port}",
        "DOCKER_CONFIG": str(work / "docker"),
    }
    with subprocess.Popen(command, cwd=work, stdin=subprocess.DEVNULL) as qemu:
        try:
            _await_docker(qemu, variables, work / "console.log")
            yield variables
        finally:
            qemu.kill()


def docker_client() -> Path:
    return system_root() / "usr/bin/docker"


def _await_docker(qemu: subprocess.Popen, variables: dict[str, str], console: Path) -> None:
    deadline = time.monotonic() + BOOT_SECONDS
    while qemu.poll() is None and time.monotonic() < deadline:
        # QEMU accepts a connection at once, and holds it for as long as the guest is silent.
        with contextlib.suppress(subprocess.SubprocessError):
            ask = [docker_client(), "version"]
            subprocess.run(ask, env=variables, capture_output=True, timeout=5, check=True)
            return
        time.sleep(1)
    raise RuntimeError(f"Docker did not start in the guest: see {console}")


def _write_initramfs(archive: Path, version: str) -> None:
    """It loads what the kernel needs to read the disk."""
    ask = ["modprobe", "--dirname", kernel_root(), "--set-version", version, "--show-depends"]
    steps = subprocess.check_output([*ask, "--all", *DISK_MODULES], text=True).splitlines()
    modules = dict.fromkeys(step.split()[1] for step in steps if step.startswith("insmod"))
    with tempfile.TemporaryDirectory() as scratch:
        tree = Path(scratch)
        for position, module in enumerate(modules):
            (tree / f"{position:02}.ko").write_bytes(lzma.decompress(Path(module).read_bytes()))
        shutil.copy(system_root() / "usr/bin/busybox", tree)
        put(tree / "init", INIT)
        (tree / "init").chmod(0o755)
        names = "\n".join(path.name for path in tree.iterdir())
        pack = ["cpio", "--create", "--format=newc", "--quiet", "-O", archive]
        subprocess.run(pack, cwd=tree, input=names, text=True, check=True)
