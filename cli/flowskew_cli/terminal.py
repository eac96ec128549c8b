"""What the user sees: tables on standard output, progress and warnings on standard error."""

import logging
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

import click

from flowskew.progress import listening


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = {logging.WARNING: "warning: ", logging.ERROR: "error: "}.get(record.levelno, "")
        # Looked up each time, because a progress bar puts its own stream in this place.
        print(prefix + printable(record.getMessage()), file=sys.stderr, flush=True)


@contextmanager
def talking(quiet: bool) -> Iterator[None]:
    """Print the library's notes and warnings, and on a terminal show a progress bar."""
    logger, handler = logging.getLogger("flowskew"), _Lines()
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it chats about its font cache
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    with ExitStack() as stack:
        logger.addHandler(handler)
        stack.callback(logger.removeHandler, handler)
        if sys.stderr.isatty() and not quiet:
            stack.enter_context(_progress_bar())
        yield


@contextmanager
def _progress_bar() -> Iterator[None]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()
    ) as bar:
        task = bar.add_task("reading", total=None)

        def show(activity: str, done: float | None) -> None:
            bar.update(
                task,
                description=printable(activity),
                completed=done,
                total=None if done is None else 1,
            )

        with listening(show):
            yield


def print_error(error: Exception) -> None:
    click.echo(f"error: {printable(str(error))}", err=True)


def printable(text: str) -> str:
    """Names come from files, and must not carry escape codes to the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def print_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[object]], numeric: Sequence[str] = ()
) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in header:
        table.add_column(name, justify="right" if name in numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(str(cell))) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 400)
    with console.capture() as captured:
        console.print(table)
    lines = [line.rstrip() for line in captured.get().splitlines()]
    click.echo("\n".join([printable(title), *lines, ""]), file=sys.stdout)
