"""One agent a node."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path


class AlreadyRunningError(Exception):
    pass


@contextmanager
def node_lock(root: Path, state_dir: Path) -> Iterator[None]:
    """Locks the folders themselves: that needs no write access, and ends with the process.

    The cgroup root is the one thing that agents with different state folders have in common.
    """
    with suppress(OSError):
        # On a stalled disk, mkdir blocks even if the folder exists.
        if not state_dir.is_dir():
            state_dir.mkdir(parents=True)
    with ExitStack() as stack:
        for folder in {root.resolve(), state_dir.resolve()}:
            if not folder.is_dir():
                continue
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise AlreadyRunningError(
                    f"another Q-GARS agent is already running on this node: it has locked {folder}"
                ) from None
        yield
