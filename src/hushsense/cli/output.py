"""What commands print. Results go to standard output, all else to standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import click

from hushsense.errors import printable


def note(message: str) -> None:
    click.echo(printable(message), err=True)


def warn(message: str) -> None:
    note(f"Warning: {message}")


def print_json(record: object) -> None:
    """Print one object on one line, at once."""
    import msgspec

    click.echo(msgspec.json.encode(record).decode())


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print aligned columns. No cell is cut or wrapped, so the output also suits a pipe."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for number, row in enumerate(cells):
        line = "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        click.secho(line.rstrip(), bold=number == 0 or None)


@contextmanager
def progress(
    description: str, *, beside_output: bool = False
) -> Iterator[Callable[[float, float | None], None]]:
    """Yield `report(done, total)`, which draws a bar where standard error is a terminal.

    With `beside_output`, results are printed meanwhile; on a terminal they scroll above the bar.
    """
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, soft_wrap=True)
    redirect = beside_output and sys.stdout.isatty()
    with Progress(console=console, transient=True, redirect_stdout=redirect) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
