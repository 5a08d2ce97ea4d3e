"""The last resort for a failure that its command has no message for."""

import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import click

from qgars_agent.cli.terminal import printable


@contextmanager
def failures_in_one_line() -> Iterator[None]:
    """With PYTHONDEVMODE=1 the traceback is shown after all."""
    try:
        yield
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        _drop_unwritable_output()
        with suppress(OSError):
            click.ClickException(printable(_describe(error))).show()
        raise SystemExit(1) from error


def _describe(error: Exception) -> str:
    if isinstance(error, MemoryError):
        # The frames still hold what filled the memory, and even a message needs some.
        traceback.clear_frames(error.__traceback__)
        return "out of memory; give the command less to do, or allow it more"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = f"{Path(frame.filename).name}:{frame.lineno}"
    return (
        f"unexpected {type(error).__name__} at {place}: {error}. "
        "Please report it, with the output under PYTHONDEVMODE=1."
    )


def _drop_unwritable_output() -> None:
    """Python would try it again at exit, and print that failure too."""
    try:
        if sys.stdout:
            sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
