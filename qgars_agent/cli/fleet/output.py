"""What the fleet's commands print with. Names stay text, and a pipe gets no colour."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import click

from qgars_agent.cli.terminal import printable

_COLUMN_GAP = "   "


def say(line: str = "", colour: str | None = None, *, err: bool = False) -> None:
    text = printable(line)
    coloured = colour and not os.environ.get("NO_COLOR")
    click.echo(click.style(text, fg=colour) if coloured else text, err=err)


@contextmanager
def said_afterwards(*, err: bool) -> Iterator[list[str]]:
    """Holds lines back until the work has ended or failed, so a closed pipe cannot cut it short."""
    lines: list[str] = []
    try:
        yield lines
    finally:
        for line in lines:
            say(line, err=err)


def say_json(document: object) -> None:
    click.echo(json.dumps(document, indent=2))


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> list[str]:
    """Lines in columns, as kubectl lays them out."""
    cells = [list(map(printable, row)) for row in (headings, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [_COLUMN_GAP.join(map(str.ljust, row, widths)).rstrip() for row in cells]


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int], None]]:
    """Yields what to tell how many are done, and of how many. Only a terminal shows the bar."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    label = TextColumn("{task.description}", markup=False)
    columns = label, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(printable(description), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
