"""Folders under `.cache/` that are built once for each set of inputs."""

import contextlib
import fcntl
import hashlib
import shutil
import subprocess
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import click

from tests.support.guest_kernel import CHECKOUT

CACHE = (CHECKOUT / ".cache" / "e2e-guest").resolve()


def say(step: str) -> None:
    click.echo(f"{time.strftime('%T')} {step}")


@contextlib.contextmanager
def only_run() -> Iterator[None]:
    """A second run would replace the files that the first one uses."""
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise click.ClickException("this checkout's guest is already running") from None
        yield


def built(name: str, inputs: Iterable[str | bytes | Path], build: Callable[[Path], None]) -> Path:
    """The folder that `build` has filled. It replaces the one that was built from other inputs.

    A path counts by its name, so give one only if it lies in another of these folders.
    """
    key = hashlib.sha256(repr(list(inputs)).encode()).hexdigest()[:12]
    folder, unfinished = CACHE / name / key, CACHE / name / "unfinished"
    if not folder.exists():
        say(f"Building {name}")
        shutil.rmtree(folder.parent, ignore_errors=True)
        unfinished.mkdir(parents=True)
        build(unfinished)
        unfinished.rename(folder)
    return folder


def link_tree(source: Path, copy: Path) -> None:
    """Copy a built folder as hard links. Change a file in the copy only by `put`."""
    copy.parent.mkdir(parents=True, exist_ok=True)
    subprocess.run(["cp", "--archive", "--link", source, copy], check=True)


def put(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)
    path.write_text(text)
