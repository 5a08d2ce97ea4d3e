"""A real cgroup v2 kernel for any host: QEMU, with the host's files at their usual paths.

The host's files are shared read-only; what the guest writes over them stays in its memory.
Emulation makes Python about 25 times slower, so the guest shows correctness and never speed.
"""

import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from tests.support.guest_kernel import CHECKOUT, is_unpacked, kernel_folder, kernel_package

TOOLS = {
    "qemu-system-x86_64": "qemu-system-x86",
    "busybox": "busybox-static",
    "cpio": "cpio",
    "apt-get": "apt",
}
# A starved guest would fail the kernel's timer checks, and random addresses would make QEMU
# translate each library again for every process.
FOR_THE_EMULATOR = "no_timer_check tsc=reliable norandmaps mitigations=off init_on_alloc=0"
# One host thread runs the CPUs in turn. An instruction takes 4 ns, and idle time is skipped.
COUNTED = ("-accel", "tcg,thread=single", "-icount", "shift=2,sleep=off")

INIT = """#!/bin/busybox sh
set -e
/bin/busybox --install -s /bin
for module in /modules/*.ko; do insmod "$module"; done
mkdir /host /memory /new
over_9p() {{ mount -t 9p -o "trans=virtio,version=9p2000.L,msize=512000,$3" "$1" "$2"; }}
over_9p host /host ro,cache=loose
mount -t tmpfs memory /memory
mkdir /memory/upper /memory/work
mount -t overlay -o lowerdir=/host,upperdir=/memory/upper,workdir=/memory/work root /new
mount -t proc proc /new/proc
mount -t sysfs sys /new/sys
mount -t cgroup2 -o memory_recursiveprot cgroup2 /new/sys/fs/cgroup
mount -t devtmpfs dev /new/dev
mkdir /new/dev/pts /new/dev/shm
ln -s /proc/self/fd /new/dev/fd
ln -s fd/0 /new/dev/stdin; ln -s fd/1 /new/dev/stdout; ln -s fd/2 /new/dev/stderr
mount -t devpts devpts /new/dev/pts
for folder in tmp run dev/shm; do mount -t tmpfs tmpfs "/new/$folder"; done
mkdir /new/run/guest
over_9p control /new/run/guest cache=none
over_9p share /new/mnt cache=mmap
for folder in {hidden_by_tmp}; do
    mkdir -p "/new$folder"
    mount --bind "/host$folder" "/new$folder"
done
ip link set lo up
rm -f /new/.dockerenv # On a host that is a container, systemd would take the guest for one too.
exec switch_root /new {first_process}
"""

# systemd runs this unit alone. It owns the cgroup tree, and leaves the unit's own group to us.
UNIT = """[Unit]
DefaultDependencies=no

[Service]
ExecStart=/bin/sh /run/guest/main
Delegate=yes
TasksMax=infinity
LimitNOFILE=1048576
"""
# The host's generators would add units for disks and terminals that the guest does not have.
SYSTEMD = (
    "/usr/bin/env SYSTEMD_UNIT_PATH=/run/guest: SYSTEMD_GENERATOR_PATH=/nonexistent"
    " /lib/systemd/systemd --unit=guest.service"
)

MAIN = """export PATH={path} HOME=/root LANG=C.UTF-8
cd {checkout}
/bin/bash /run/guest/script </dev/null >>/run/guest/output 2>&1
echo $? >/run/guest/status
exec busybox poweroff -f
"""


def missing_tools() -> str | None:
    """Why the guest cannot boot on this machine, or None if it can."""
    if (sys.platform, platform.machine()) != ("linux", "x86_64"):
        return "the guest runs the host's own programs, so it needs x86-64 Linux"
    if absent := [package for tool, package in TOOLS.items() if not shutil.which(tool)]:
        return f"the guest needs Debian's {', '.join(absent)}"
    if not is_unpacked() and kernel_package() is None:
        return "the guest needs Debian's kernel, which apt does not list: run `apt-get update`"
    return None


def run_in_guest(
    script: str,
    *,
    share: Path,
    timeout: float,
    memory_mib: int = 1024,
    cpus: int = 1,
    disk: Path | None = None,
    systemd: bool = False,
    count_instructions: bool = False,
    boot: str = "",
) -> subprocess.CompletedProcess[str]:
    """Run a bash script as root, in the checkout; `stdout` holds both of its streams.

    `share` is writable at /mnt, and `disk` is a raw image at /dev/vda (ext4 is loaded).
    With `systemd`, the host's own is the first process and owns the cgroup tree.
    With `count_instructions`, they are the guest's clock. `boot` adds to the kernel's command line.
    """
    with tempfile.TemporaryDirectory(prefix="guest-") as folder:
        control = Path(folder)
        command = prepare_boot(
            script,
            control=control,
            share=share,
            memory_mib=memory_mib,
            cpus=cpus,
            disk=disk,
            systemd=systemd,
            count_instructions=count_instructions,
            boot=boot,
        )
        try:
            qemu = subprocess.run(
                command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=timeout
            )
        except subprocess.TimeoutExpired:
            raise TimeoutError(f"the guest ran over {timeout} s\n{transcript(control)}") from None
        if not (control / "status").exists():
            raise RuntimeError(f"the guest stopped early\n{qemu.stderr}{transcript(control)}")
        status = int((control / "status").read_text())
        return subprocess.CompletedProcess(script, status, _text(control / "output"), "")


def prepare_boot(
    script: str,
    *,
    control: Path,
    share: Path,
    memory_mib: int,
    cpus: int,
    disk: Path | None,
    devices: Sequence[str] = (),
    systemd: bool = False,
    count_instructions: bool = False,
    boot: str = "",
) -> list[str]:
    """Fill `control` with what the guest boots from, and return the QEMU command."""
    kernel = kernel_folder()
    drive = ["-drive", f"file={_escaped(disk)},format=raw,if=virtio,cache=unsafe"] if disk else []
    path = os.pathsep.join([str(Path(sys.executable).parent), "/usr/sbin:/usr/bin:/sbin:/bin"])
    (control / "script").write_text(script)
    (control / "guest.service").write_text(UNIT)
    initramfs = _initramfs(kernel, control, SYSTEMD if systemd else "/bin/sh /run/guest/main")
    (control / "main").write_text(
        MAIN.format(path=shlex.quote(path), checkout=shlex.quote(str(CHECKOUT)))
    )
    return [
        *("qemu-system-x86_64", "-nodefaults", "-no-reboot", "-display", "none", "-nic", "none"),
        # Westmere is new enough for NumPy, and spares the emulator AVX.
        *("-cpu", "Westmere"),
        *(COUNTED if count_instructions else ("-accel", "tcg,thread=multi")),
        *("-smp", str(cpus), "-m", str(memory_mib)),
        *("-kernel", str(kernel / "vmlinuz"), "-initrd", str(initramfs)),
        *("-append", f"console=ttyS0 quiet panic=-1 {FOR_THE_EMULATOR} {boot}"),
        *("-serial", f"file:{control / 'console'}"),
        *_shared("host", Path("/"), ",readonly=on"),
        *_shared("control", control),
        *_shared("share", share),
        *drive,
        *devices,
    ]


def transcript(control: Path) -> str:
    return f"--- output\n{_text(control / 'output')}--- console\n{_text(control / 'console')}"


def _initramfs(kernel: Path, control: Path, first_process: str) -> Path:
    tree = control / "initramfs"
    shutil.copytree(kernel / "modules", tree / "modules")
    (tree / "bin").mkdir()
    shutil.copy(shutil.which("busybox"), tree / "bin")
    needed = {CHECKOUT, Path(sys.prefix).resolve(), Path(sys.base_prefix).resolve()}
    hidden = sorted(str(folder) for folder in needed if folder.is_relative_to("/tmp"))
    init = INIT.format(hidden_by_tmp=shlex.join(hidden), first_process=first_process)
    (tree / "init").write_text(init)
    (tree / "init").chmod(0o755)
    names = "\n".join(str(path.relative_to(tree)) for path in sorted(tree.rglob("*")))
    archive = control / "initramfs.cpio"
    pack = ["cpio", "--create", "--format=newc", "--quiet", "-O", archive.resolve()]
    subprocess.run(pack, cwd=tree, input=names, text=True, check=True)
    return archive


def _shared(tag: str, folder: Path, options: str = "") -> list[str]:
    source = f"local,path={_escaped(folder)},security_model=none,multidevs=remap"
    return ["-virtfs", f"{source},mount_tag={tag}{options}"]


def _escaped(path: Path) -> str:
    return str(path).replace(",", ",,")


def _text(path: Path) -> str:
    return path.read_text(errors="replace") if path.exists() else ""
