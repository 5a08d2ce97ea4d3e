"""A QEMU guest whose clock counts instructions, and stands still while the host decides.

Other load on the host therefore changes how long a run takes, and not what it measures.
"""

import fcntl
import json
import mmap
import os
import select
import shlex
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bench.kernel.image import Image
from qgars_agent.lab.node.processes import LabError
from qgars_agent.policy.arrays import Floats

MOST_PODS = 256

# The layout of the shared memory, as in guest/init.c.
_SHARED_BYTES = 64 << 20
_POD = [("cgroup", "S96"), *((name, "i8") for name in ("threads", "next", "end", "use", "wait"))]
_HEAD = np.dtype(
    [("pods", "i8"), ("now", "i8"), ("wake", "i8"), ("pod", _POD, MOST_PODS), ("writes", "S262144")]
)
_KERNEL_FLAGS = (
    "console=ttyS0 quiet panic=-1 mitigations=off nokaslr noautogroup nowatchdog cryptomgr.notests "
    "tsc=reliable tsc_early_khz=1000000 no_timer_check"
)
_SILENCE_SECONDS = 3600
_POLL_SECONDS = 0.02


class GuestPod(NamedTuple):
    cgroup: str
    threads: int
    requests: Floats
    """A row of seconds for each: when it arrives, what it costs, and when it is dropped."""


class Machine:
    def __init__(self, image: Image, cpus: int, stack: ExitStack, *flags: str) -> None:
        self._console = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "console"
        memory = os.memfd_create("guest")
        stack.callback(os.close, memory)
        os.ftruncate(memory, _SHARED_BYTES)
        shared = mmap.mmap(memory, _SHARED_BYTES)
        self._head = np.frombuffer(shared, _HEAD, 1)[0]
        self._requests = np.frombuffer(shared, np.int64, offset=_HEAD.itemsize)
        # In packet mode a pipe of one page holds one write, which is what stops the guest.
        self._bell, ringer = os.pipe2(os.O_DIRECT | os.O_CLOEXEC)
        stack.callback(os.close, self._bell)
        fcntl.fcntl(self._bell, fcntl.F_SETPIPE_SZ, mmap.PAGESIZE)
        ours, theirs = socket.socketpair()
        self._monitor = stack.enter_context(stack.enter_context(ours).makefile("rw"))
        backing = f"mem-path=/dev/fd/{memory},size={_SHARED_BYTES}"
        options = f"""
            -nodefaults -no-reboot -display none -nic none -m 1024 -cpu Nehalem
            -icount shift=0,sleep=off -rtc clock=vm -smp {cpus},sockets=1,cores={cpus}
            -object memory-backend-file,id=shared,share=on,{backing}
            -device ivshmem-plain,memdev=shared,addr=5,master=on
            -chardev stdio,id=bell -device isa-debugcon,chardev=bell
            -chardev socket,id=monitor,fd={theirs.fileno()} -mon monitor,mode=control
        """.split()
        options += ["-kernel", f"{image.folder}/vmlinuz", "-initrd", f"{image.folder}/initrd"]
        options += ["-append", _KERNEL_FLAGS, "-serial", f"file:{self._console}", *flags]
        # QEMU must end even if this process is killed.
        command = ["setpriv", "--pdeathsig", "KILL", "qemu-system-x86_64", *options]
        with theirs, os.fdopen(ringer, "wb") as bell:
            fds = [memory, theirs.fileno()]
            qemu = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=bell, pass_fds=fds)
        stack.enter_context(qemu)
        stack.callback(qemu.kill)
        self._ask("qmp_capabilities")

    def save(self, path: Path) -> None:
        self._await_bell()
        self._ask("stop")
        draft = path.with_suffix(f".{os.getpid()}")
        self._ask("migrate-set-parameters", **{"max-bandwidth": 1 << 40})
        self._ask("migrate", uri=f"exec:cat > {shlex.quote(str(draft))}")
        while (status := self._ask("query-migrate")["status"]) != "completed":
            if status == "failed":
                raise LabError(f"could not save the booted guest to {path}")
            time.sleep(_POLL_SECONDS)
        draft.replace(path)

    def start(self, pods: Sequence[GuestPod], writes: Iterable[str]) -> None:
        self._ends = np.cumsum([len(pod.requests) for pod in pods])
        if len(pods) > MOST_PODS or 4 * self._ends[-1] > len(self._requests):
            raise LabError(f"{len(pods)} pods with {self._ends[-1]} requests are too many")
        while self._ask("query-status")["status"] == "inmigrate":
            time.sleep(_POLL_SECONDS)
        self._requests = self._requests[: 4 * self._ends[-1]].reshape(-1, 4)
        self._requests[:, :3] = np.concatenate([pod.requests for pod in pods]) * 1e9
        self._pods = self._head["pod"][: len(pods)]
        for index, (pod, end) in enumerate(zip(pods, self._ends, strict=True)):
            self._pods[index] = (pod.cgroup, pod.threads, end - len(pod.requests), end, 0, 0)
        self._head["pods"], self._head["writes"] = len(pods), _lines(writes)
        self._ask("cont")

    def sample(self) -> tuple[float, Floats, Floats]:
        """The time, and each pod's seconds of use and of pressure so far."""
        self._await_bell()
        return float(self._head["now"]) / 1e9, self._pods["use"] / 1e6, self._pods["wait"] / 1e6

    def resume(self, writes: Iterable[str], until: float) -> None:
        self._head["writes"], self._head["wake"] = _lines(writes), until * 1e9
        for _ in range(2):
            os.read(self._bell, 1)

    def finishes(self) -> list[Floats]:
        """When each pod's requests were done; 0 for those that were not."""
        return np.split(self._requests[:, 3] / 1e9, self._ends[:-1])

    def _await_bell(self) -> None:
        poll = select.poll()
        poll.register(self._bell)
        if not any(event & select.POLLIN for _, event in poll.poll(1000 * _SILENCE_SECONDS)):
            raise LabError(f"the guest stopped:\n{self._console.read_text()[:2000]}")

    def _ask(self, command: str, **arguments: object) -> Any:
        print(
            json.dumps({"execute": command, "arguments": arguments}), file=self._monitor, flush=True
        )
        for line in self._monitor:
            if "error" in (reply := json.loads(line)):
                raise LabError(f"QEMU refused {command}: {reply['error']['desc']}")
            if "return" in reply:
                return reply["return"]
        raise LabError("QEMU ended early")


@contextmanager
def booted(image: Image, cpus: int) -> Iterator[Machine]:
    """A boot takes as long as a short run, so it is made once and saved."""
    saved = image.folder / f"booted-{cpus}"
    with saved.with_suffix(".lock").open("w") as lock, ExitStack() as stack:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not saved.exists():
            Machine(image, cpus, stack).save(saved)
    with ExitStack() as stack:
        yield Machine(image, cpus, stack, "-S", "-incoming", f"exec:cat {shlex.quote(str(saved))}")


def _lines(writes: Iterable[str]) -> bytes:
    return "".join(f"{line}\n" for line in writes).encode()
