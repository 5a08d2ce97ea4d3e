"""What the commands that read traces say about a file."""

import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import BinaryIO

import click

from qgars_agent.cli.terminal import printable
from qgars_agent.traces.span import TraceError


@contextmanager
def faults_named(file: BinaryIO) -> Iterator[None]:
    name = getattr(file, "name", "-")
    try:
        yield
    except (TraceError, OSError) as error:
        raise click.ClickException(printable(f"{name}: {error}")) from None
    except MemoryError as error:
        # The frames still hold the spans, and even a message needs some memory.
        cause: BaseException | None = error
        while cause:
            traceback.clear_frames(cause.__traceback__)
            cause = cause.__context__
        message = f"{name}: out of memory; export fewer traces, or allow more memory"
        raise click.ClickException(printable(message)) from None


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        click.echo(printable(f"Note: {note}"), err=True)
