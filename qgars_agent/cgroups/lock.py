"""One agent a node."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

# `is_locked` holds the lock for an instant, which must not turn an agent away.
_TRIES, _RETRY_SECONDS = 4, 0.05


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
            if not any(_take(descriptor, attempt) for attempt in range(_TRIES)):
                raise AlreadyRunningError(
                    f"another Q-GARS agent is already running on this node: it has locked {folder}"
                )
        yield


def is_locked(root: Path) -> bool:
    """Whether an agent runs on this node, frozen or not."""
    with suppress(OSError), ExitStack() as stack:
        descriptor = os.open(root, os.O_RDONLY | os.O_DIRECTORY)
        stack.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def _take(descriptor: int, attempt: int) -> bool:
    time.sleep(attempt * _RETRY_SECONDS)
    with suppress(BlockingIOError):
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return True
    return False
